"""The quantum problems of Section VIII of arXiv:2408.05454.

States may be density matrices, kets or QuTiP objects, real or complex, of any rank. Channels may
be Kraus operators or a Choi matrix. Results follow the contract of the classical solvers.
"""

from .._problems.quantum.bottleneck import information_bottleneck
from .._problems.quantum.channel import ChannelResult, coherent_information, ea_capacity
from .._problems.quantum.divergence import minimum_divergence
from .._problems.quantum.holevo import cq_capacity
from .._problems.quantum.key_rate import KeyRateResult, key_rate
from .._problems.quantum.rate_distortion import (
    QuantumRateDistortionResult,
    rate_distortion,
    rate_distortion_curve,
)
from .._problems.quantum.states import States
from .._problems.quantum.tomography import TomographyResult, pauli_tomography, tomography
from . import _source as _source

__all__ = [
    "ChannelResult",
    "KeyRateResult",
    "QuantumRateDistortionResult",
    "States",
    "TomographyResult",
    "coherent_information",
    "cq_capacity",
    "ea_capacity",
    "information_bottleneck",
    "key_rate",
    "minimum_divergence",
    "pauli_tomography",
    "rate_distortion",
    "rate_distortion_curve",
    "tomography",
]

for _public in (
    ChannelResult,
    KeyRateResult,
    QuantumRateDistortionResult,
    States,
    TomographyResult,
):
    _public.__module__ = __name__
