"""The information bottleneck: its point and its curve."""
