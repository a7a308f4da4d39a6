"""Mixture proportions: from a stored matrix, an operator or a Dask array."""
