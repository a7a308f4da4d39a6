"""The general solver."""
