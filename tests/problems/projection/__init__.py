"""Tables, survey weights and transport."""
