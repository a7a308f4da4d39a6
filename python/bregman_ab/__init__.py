"""Fast, certified solvers for the optimisation problems of information theory.

Every answer carries a lower and an upper bound on the optimum. The algorithm is that of
M. Hayashi, "Bregman-divergence-based Arimoto-Blahut algorithm", arXiv:2408.05454.
"""

from . import compat, quantum
from ._basis import DualBasis, dual_basis
from ._batch import (
    CapacityBatch,
    RateDistortionBatch,
    channel_capacity_batch,
    rate_distortion_batch,
)
from ._bottleneck import BottleneckResult, information_bottleneck
from ._bottleneck_curve import BottleneckCurve, information_bottleneck_curve
from ._capacity import CapacityResult, channel_capacity
from ._capacity_curve import CapacityCostCurve, capacity_cost_curve
from ._core import __version__, instruction_set
from ._distortion import PointDistortion
from ._divergence import DivergenceResult, minimum_divergence
from ._errors import ConvergenceWarning, InfeasibleError, TooLargeError
from ._minimize import MinimizeResult, Objective, minimize
from ._rate_distortion import RateDistortionResult, rate_distortion
from ._rate_distortion_curve import RateDistortionCurve, rate_distortion_curve
from ._results import History, Progress, Result
from ._systems import ExponentialSystem, PotentialSystem, QuadraticSystem, Simplex

__all__ = [
    "BottleneckCurve",
    "BottleneckResult",
    "CapacityBatch",
    "CapacityCostCurve",
    "CapacityResult",
    "ConvergenceWarning",
    "DivergenceResult",
    "DualBasis",
    "ExponentialSystem",
    "History",
    "InfeasibleError",
    "MinimizeResult",
    "Objective",
    "PointDistortion",
    "PotentialSystem",
    "Progress",
    "QuadraticSystem",
    "RateDistortionBatch",
    "RateDistortionCurve",
    "RateDistortionResult",
    "Result",
    "Simplex",
    "TooLargeError",
    "__version__",
    "capacity_cost_curve",
    "channel_capacity",
    "channel_capacity_batch",
    "compat",
    "dual_basis",
    "information_bottleneck",
    "information_bottleneck_curve",
    "instruction_set",
    "minimize",
    "minimum_divergence",
    "quantum",
    "rate_distortion",
    "rate_distortion_batch",
    "rate_distortion_curve",
]

# Pickles and reprs then name the public place, and survive a move between private modules.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
