"""POT 0.9's ``sinkhorn`` and ``sinkhorn2``, on our solver. Other calls go back to POT."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .. import _core
from .._errors import warn_at_caller
from .._input import Floats, precision
from .._runtime.run import Run, standard_float_mode
from ._patch import original

if TYPE_CHECKING:
    from .._core import Extras, Transport

__all__ = ["sinkhorn", "sinkhorn2"]

_METHODS = ("sinkhorn", "sinkhorn_log", "sinkhorn_stabilized")
# Histograms whose sums differ by more than this share pose another problem.
_SAME_MASS = 1e-7
# The error that rounding leaves in a marginal, as a share of its norm.
_ROUNDING = 1e-13
# POT's rule ends the run, not the gap. A tolerance of zero would run all of ``numItermax``.
_UNREACHED_GAP = 1e-100


@dataclass
class _Scaling:
    """A plan ``exp(log_u[:, None] + log_v - M / reg)``."""

    plan: Floats | None
    loss: float
    log_u: Floats
    log_v: Floats
    error: float
    iterations: int
    converged: bool


def _plain_arrays(a: Any, b: Any, M: Any) -> tuple[Floats, Floats, Floats] | None:
    """Return the arguments as NumPy arrays, if they are real ones, or lists, of matching shapes."""
    if not all(type(own) in (np.ndarray, list) for own in (a, b, M)):
        return None
    a, b, M = map(np.asarray, (a, b, M))
    if M.ndim != 2 or not M.size or any(own.dtype.kind not in "iuf" for own in (a, b, M)):
        return None
    uniform = [np.full(size, 1 / size, np.result_type(M, np.float32)) for size in M.shape]
    a, b = (own if own.shape != (0,) else flat for own, flat in zip((a, b), uniform, strict=True))
    fits = a.shape == M.shape[:1] and b.shape[:1] == M.shape[1:] and b.ndim <= 2 and b.size
    return (a, b, M) if fits else None


def _start(warmstart: Any, method: str, target: Floats, reg: float) -> Floats | None:
    """Return the target's potentials. A start that is of no use is left out."""
    if warmstart is None or np.shape(warmstart[1]) != target.shape:
        return None
    scaled = np.asarray(warmstart[1], float) * (1 if method == "sinkhorn_stabilized" else reg)
    with np.errstate(all="ignore"):
        potentials = np.where(target > 0, scaled - reg * np.log(target), 0.0)
    return potentials if np.isfinite(potentials).all() else None


def _scaled(
    problem: Transport, start: Floats | None, rounding: float, steps: int, keeps_plan: bool
) -> _Scaling:
    source, target, reg = problem["source"], problem["target"], problem["reg"]
    mass, threshold = source.sum(), problem["threshold"] or 0.0
    if not (mass > 0 and abs(target.sum() - mass) <= max(_SAME_MASS, rounding) * mass):
        raise ValueError("the histograms differ in mass")
    extras: Extras = {"start": start, "precision": rounding, "names": lambda *_: ""}
    with Run(None, _UNREACHED_GAP, steps, "auto") as settings:
        found = _core.entropic_transport(
            {**problem, "threshold": threshold / mass}, extras, settings
        )
    plan = cast("Floats", found["plan"])
    (first, second), shares = found["potentials"], target / target.sum()
    if mass != 1:
        plan *= mass
    error = float(np.linalg.norm(plan.sum(axis=0) - mass * shares))
    with np.errstate(divide="ignore"):
        log_u, log_v = first / reg + np.log(source), second / reg + np.log(shares)
    # Equal largest entries keep u and v finite for as long as can be.
    shift = (log_u.max() - log_v.max()) / 2
    converged = error < threshold + _ROUNDING * float(np.linalg.norm(target))
    loss, steps = mass * found["cost"], found["outcome"]["iterations"]
    kept = plan if keeps_plan else None
    return _Scaling(kept, loss, log_u - shift, log_v + shift, error, steps, converged)


def _log(found: list[_Scaling], method: str, reg: float, is_stack: bool) -> dict[str, Any]:
    log_u = np.stack([own.log_u for own in found], 1) if is_stack else found[0].log_u
    log_v = np.stack([own.log_v for own in found], 1) if is_stack else found[0].log_v
    errors = [float(np.linalg.norm([own.error for own in found]))]
    steps = max(own.iterations for own in found)
    if method == "sinkhorn_stabilized":
        alpha, beta = reg * log_u, reg * log_v
        potentials = {"alpha": alpha, "beta": beta, "warmstart": (alpha, beta)}
        return {"err": errors, "n_iter": steps, "logu": log_u, "logv": log_v, **potentials}
    with np.errstate(over="ignore"):
        scalings = {"u": np.exp(log_u), "v": np.exp(log_v)}
    return {"err": errors, "niter": steps, "log_u": log_u, "log_v": log_v, **scalings}


@standard_float_mode
def _served(name: str, given: tuple[Any, Any, Any], reg: Any, options: dict[str, Any]) -> Any:
    """Return what POT's function of that name would, or None to leave the call to POT."""
    method, threshold = str(options["method"]).lower(), options["stopThr"]
    is_positive = all(isinstance(own, numbers.Real) and float(own) > 0 for own in (reg, threshold))
    if not (method in _METHODS and is_positive and (arrays := _plain_arrays(*given))):
        return None
    kind, rounding = np.result_type(*arrays, np.float32), precision(*arrays[:2])
    source, targets, cost = (np.ascontiguousarray(own, float) for own in arrays)
    is_stack, found = targets.ndim == 2, []
    wants_plan = name == "sinkhorn" and not is_stack
    for target in np.ascontiguousarray(np.atleast_2d(targets.T)):
        problem: Transport = {
            "source": source,
            "target": target,
            "cost": cost,
            "reg": float(reg),
            "threshold": float(threshold),
        }
        start = None if is_stack else _start(options["warmstart"], method, target, reg)
        try:
            found.append(_scaled(problem, start, rounding, options["numItermax"], wants_plan))
        except ValueError:
            return None
    log = _log(found, method, reg, is_stack)
    if options["verbose"]:
        print(f"{max(own.iterations for own in found)} iterations, error {log['err'][0]:.2e}")
    if options["warn"] and not all(own.converged for own in found):
        warn_at_caller(
            f"Sinkhorn did not converge: the target histogram is missed by {log['err'][0]:.2g}; "
            "raise numItermax or stopThr"
        )
    losses = np.array([own.loss for own in found], kind)
    result = np.asarray(found[0].plan, kind) if wants_plan else losses if is_stack else losses[0]
    return (result, log) if options["log"] else result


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
