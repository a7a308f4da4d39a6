"""What users bring: arrays, containers and labels."""
