"""The dictionary that each of POT's Sinkhorn methods returns with ``log=True``."""

from typing import Any

import numpy as np

from ._pot_call import EPSILON_SCALING, STABILIZED, Call
from ._pot_factor import with_pots_factor
from ._pot_solve import Scaling


def total_error(found: list[Scaling]) -> float:
    return float(np.linalg.norm([scaling.error for scaling in found]))


def last_round(call: Call, found: list[Scaling]) -> int:
    """Return the index of the last round. Callers read the last possible one as a miss."""
    if not all(scaling.converged for scaling in found):
        return call.rounds - 1
    return max(max(scaling.steps for scaling in found) - 1, 0) // call.steps_per_round


def entries(call: Call, found: list[Scaling]) -> dict[str, Any]:
    """Return the log, with the keys, shapes and types that POT gives for the method."""
    pairs = [with_pots_factor(call, *solved) for solved in zip(call.targets, found, strict=True)]
    log_u, log_v = (
        np.stack(side, 1) if call.is_stack else side[0] for side in zip(*pairs, strict=True)
    )
    if call.method in (STABILIZED, EPSILON_SCALING):
        arrays = {"logu": log_u, "logv": log_v, "alpha": call.reg * log_u, "beta": call.reg * log_v}
    else:
        arrays = {"log_u": log_u, "log_v": log_v, "u": np.exp(log_u), "v": np.exp(log_v)}
    log: dict[str, Any] = {
        "err": [call.result_type.type(total_error(found))],
        "n_iter" if call.method == STABILIZED else "niter": last_round(call, found),
        **{key: array.astype(call.result_type) for key, array in arrays.items()},
    }
    if "alpha" in log:
        log["warmstart"] = log["alpha"], log["beta"]
    return log
