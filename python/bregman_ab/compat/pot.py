"""POT 0.9's Sinkhorn functions, on our solver. Calls that we cannot serve go back to POT."""

import traceback
import warnings
from typing import Any

import numpy as np

from .._errors import ConvergenceWarning
from .._runtime.run import standard_float_mode
from . import _pot_log
from ._patch import PEERS, original
from ._pot_call import read
from ._pot_solve import solve

__all__ = ["sinkhorn", "sinkhorn2", "sinkhorn_epsilon_scaling"]


def _warn_of_a_miss() -> None:
    """Warn at the caller's line, in a way that filters written for POT's warning still catch.

    Such filters name POT's module or the first sentence. The text never varies, so that Python
    shows it once for a loop of many solves.
    """
    frame, line = next(
        (frame, line)
        for frame, line in traceback.walk_stack(None)
        if frame.f_globals.get("__name__", "").partition(".")[0] != "bregman_ab"
    )
    warnings.warn_explicit(
        "Sinkhorn did not converge. Raise numItermax or stopThr; log['err'] has the error",
        ConvergenceWarning,
        frame.f_code.co_filename,
        line,
        module=PEERS["pot"].functions["sinkhorn"],
        registry=frame.f_globals.setdefault("__warningregistry__", {}),
    )


@standard_float_mode
def _served(name: str, given: tuple[Any, Any, Any], reg: Any, options: dict[str, Any]) -> Any:
    """Return what POT's function of that name would, or None to leave the call to POT."""
    # Zeros and infinities are expected here, whatever the caller has asked of `np.seterr`.
    with np.errstate(all="ignore"):
        call = read(name, given, reg, options)
        if call is None:
            return None
        wants_plan = name != "sinkhorn2" and not call.is_stack
        try:
            found = solve(call, wants_plan)
        except ValueError:
            return None
        if wants_plan:
            result = np.asarray(found[0].plan, call.result_type)
        else:
            losses = np.array([scaling.loss for scaling in found], call.result_type)
            result = losses if call.is_stack else losses[0]
        answer = (result, _pot_log.entries(call, found)) if options["log"] else result
    if options["verbose"]:
        steps = max(scaling.steps for scaling in found)
        print(f"{steps} iterations, error {_pot_log.total_error(found):.2e}")
    if options["warn"] and not all(scaling.converged for scaling in found):
        _warn_of_a_miss()
    return answer


def _call(name: str, given: tuple[Any, Any, Any], reg: Any, /, **options: Any) -> Any:
    result = _served(name, given, reg, options)
    return original("pot", name)(*given, reg, **options) if result is None else result


def sinkhorn(
    a: Any,
    b: Any,
    M: Any,
    reg: Any,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """Return the entropic transport plan or, if ``b`` has columns, each one's transport cost."""
    return _call(
        "sinkhorn", (a, b, M), reg, method=method, numItermax=numItermax, stopThr=stopThr,
        verbose=verbose, log=log, warn=warn, warmstart=warmstart, **kwargs,
    )  # fmt: skip


def sinkhorn2(
    a: Any,
    b: Any,
    M: Any,
    reg: Any,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = False,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """Return ``sum(M * plan)`` of the entropic transport plan, for each column of ``b``."""
    return _call(
        "sinkhorn2", (a, b, M), reg, method=method, numItermax=numItermax, stopThr=stopThr,
        verbose=verbose, log=log, warn=warn, warmstart=warmstart, **kwargs,
    )  # fmt: skip


def sinkhorn_epsilon_scaling(
    a: Any,
    b: Any,
    M: Any,
    reg: Any,
    numItermax: int = 100,
    epsilon0: float = 1e4,
    numInnerItermax: int = 100,
    tau: float = 1e3,
    stopThr: float = 1e-9,
    warmstart: Any = None,
    verbose: bool = False,
    print_period: int = 10,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """Return the entropic transport plan. The solver chooses its own stages down to ``reg``."""
    return _call(
        "sinkhorn_epsilon_scaling", (a, b, M), reg, numItermax=numItermax, epsilon0=epsilon0,
        numInnerItermax=numInnerItermax, tau=tau, stopThr=stopThr, warmstart=warmstart,
        verbose=verbose, print_period=print_period, log=log, warn=warn, **kwargs,
    )  # fmt: skip
