"""The quantum problems."""
