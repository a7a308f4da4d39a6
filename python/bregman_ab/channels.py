"""Channels without a stored matrix, for `bregman_ab.channel_capacity` and its curve.

All but `Operator` are given by a formula. Each of those defines a cost for ``max_cost``, and the
result has the optimal input's mass ``points``.
"""

from ._problems.capacity.channels import (
    Binomial,
    Constellation,
    Family,
    Gaussian,
    Operator,
    Poisson,
)

__all__ = ["Binomial", "Constellation", "Family", "Gaussian", "Operator", "Poisson"]

for _public in (Binomial, Constellation, Family, Gaussian, Operator, Poisson):
    _public.__module__ = __name__
