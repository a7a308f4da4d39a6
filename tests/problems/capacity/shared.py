"""Inputs that the point's and the curve's tests share."""

import numpy as np

BINARY = np.array([[0.9, 0.1], [0.1, 0.9]])
