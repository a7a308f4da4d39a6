"""Channels that are given by a formula, for `bregman_ab.channel_capacity` and its curve.

The result has the optimal input's mass ``points``. Each channel has its own cost for ``max_cost``.
"""

from ._problems.capacity.channels import Binomial, Constellation, Family, Gaussian, Poisson

__all__ = ["Binomial", "Constellation", "Family", "Gaussian", "Poisson"]

for _public in (Binomial, Constellation, Family, Gaussian, Poisson):
    _public.__module__ = __name__
