"""Fast, certified solvers for the optimisation problems of information theory.

Every convex answer carries a lower and an upper bound on the optimum. The algorithm is that of
M. Hayashi, "Bregman-divergence-based Arimoto-Blahut algorithm", arXiv:2408.05454.
"""

from . import channels, compat, quantum
from ._core import __version__, instruction_set
from ._errors import ConvergenceWarning, InfeasibleError, TooLargeError
from ._problems.bottleneck.curve import BottleneckCurve, information_bottleneck_curve
from ._problems.bottleneck.point import BottleneckResult, information_bottleneck
from ._problems.capacity.batch import CapacityBatch, channel_capacity_batch
from ._problems.capacity.curve import CapacityCostCurve, capacity_cost_curve
from ._problems.capacity.point import CapacityResult, channel_capacity
from ._problems.divergence import DivergenceResult, minimum_divergence
from ._problems.minimize.objective import Objective
from ._problems.minimize.point import MinimizeResult, minimize
from ._problems.minimize.systems import ExponentialSystem, PotentialSystem, QuadraticSystem, Simplex
from ._problems.mixture.point import MixtureResult, mixture_proportions
from ._problems.projection.calibration import CalibrationResult, calibrate_weights
from ._problems.projection.table import TableResult, fit_table
from ._problems.projection.transport import TransportResult, entropic_transport
from ._problems.rate_distortion.basis import DualBasis, dual_basis
from ._problems.rate_distortion.batch import RateDistortionBatch, rate_distortion_batch
from ._problems.rate_distortion.curve import RateDistortionCurve, rate_distortion_curve
from ._problems.rate_distortion.distortion import PointDistortion
from ._problems.rate_distortion.point import RateDistortionResult, rate_distortion
from ._problems.unique_information import (
    UniqueInformationBatch,
    UniqueInformationResult,
    unique_information,
    unique_information_batch,
)
from ._runtime.results import History, Progress, Result

__all__ = [
    "BottleneckCurve",
    "BottleneckResult",
    "CalibrationResult",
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
    "MixtureResult",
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
    "TableResult",
    "TooLargeError",
    "TransportResult",
    "UniqueInformationBatch",
    "UniqueInformationResult",
    "__version__",
    "calibrate_weights",
    "capacity_cost_curve",
    "channel_capacity",
    "channel_capacity_batch",
    "channels",
    "compat",
    "dual_basis",
    "entropic_transport",
    "fit_table",
    "information_bottleneck",
    "information_bottleneck_curve",
    "instruction_set",
    "minimize",
    "minimum_divergence",
    "mixture_proportions",
    "quantum",
    "rate_distortion",
    "rate_distortion_batch",
    "rate_distortion_curve",
    "unique_information",
    "unique_information_batch",
]

# Pickles and reprs then name the public place, and survive a move between private modules.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
