"""The e-projection under its applied names: IPF, raking and Sinkhorn's algorithm."""
