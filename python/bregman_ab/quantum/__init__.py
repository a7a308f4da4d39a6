"""The quantum problems of Section VIII of arXiv:2408.05454.

States may be density matrices, kets or QuTiP objects, real or complex, of any rank. Channels may
be Kraus operators or a Choi matrix. Results follow the contract of the classical solvers.
"""

from ._bottleneck import information_bottleneck
from ._capacities import ChannelResult, coherent_information, cq_capacity, ea_capacity
from ._divergence import minimum_divergence
from ._rate_distortion import QuantumRateDistortionResult, rate_distortion, rate_distortion_curve
from ._states import States

__all__ = [
    "ChannelResult",
    "QuantumRateDistortionResult",
    "States",
    "coherent_information",
    "cq_capacity",
    "ea_capacity",
    "information_bottleneck",
    "minimum_divergence",
    "rate_distortion",
    "rate_distortion_curve",
]

for _public in (ChannelResult, QuantumRateDistortionResult, States):
    _public.__module__ = __name__
