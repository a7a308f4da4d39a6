"""Fast, certified solvers for the optimisation problems of information theory.

Every answer carries a lower and an upper bound on the optimum. The algorithm is that of
M. Hayashi, "Bregman-divergence-based Arimoto-Blahut algorithm", arXiv:2408.05454.
"""

from ._basis import DualBasis, dual_basis
from ._core import __version__, instruction_set
from ._curves import RateDistortionCurve, rate_distortion_curve
from ._errors import ConvergenceWarning, InfeasibleError, TooLargeError
from ._rate_distortion import RateDistortionResult, rate_distortion
from ._results import History, Progress, Result

__all__ = [
    "ConvergenceWarning",
    "DualBasis",
    "History",
    "InfeasibleError",
    "Progress",
    "RateDistortionCurve",
    "RateDistortionResult",
    "Result",
    "TooLargeError",
    "__version__",
    "dual_basis",
    "instruction_set",
    "rate_distortion",
    "rate_distortion_curve",
]

# Pickles and reprs then name the public place, and survive a move between private modules.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
