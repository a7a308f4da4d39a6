"""Channel capacity: its point, its curve and its batch."""
