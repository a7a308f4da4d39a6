"""Rate-distortion: its point, its curve, its batch and its dual basis."""
