"""Rate-distortion."""
