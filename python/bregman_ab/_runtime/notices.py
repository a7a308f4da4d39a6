"""What a run tells its caller: warnings with advice, and progress bars."""

from typing import Protocol

# The core names a cause only after checking it, and each text asserts no more than that check.
_CAUSES = {
    "quadrature": "the quadrature of the output limits the accuracy; raise tol",
    "rounding": "tol is below the rounding of double precision; raise it",
    "conditioning": "the constraints magnify the rounding errors in their data; raise tol, or "
    "centre and orthogonalise them if they are nearly dependent, or move them inward if they can "
    "barely be met",
    "boundary": "the constraints force the point onto the boundary, where their rounding moves the "
    "optimum by that much; pose the problem on that subspace, or raise tol",
    "reference": "the answer depends on eigenvalues of the reference that rounding hides; pose the "
    "problem in the reference's eigenbasis",
    "precision": "the objective is computed in less than double precision, which the bounds allow "
    "for; compute it in float64 (in JAX, set jax_enable_x64), or raise tol",
    "unmet": "no point was found that meets the constraints, and no proof that there is none; see "
    "residual",
    "crossed": "the bounds cross, so one of them is false; they hold only if the objective is "
    "computed accurately and any claim of convexity is true",
}


class Bar(Protocol):
    """The part of tqdm that is used."""

    n: int

    def __enter__(self) -> "Bar": ...
    def __exit__(self, *error: object) -> None: ...
    def update(self, steps: int, /) -> object: ...
    def set_postfix(self, *, gap: str, refresh: bool) -> None: ...
    def close(self) -> None: ...


def progress_bar(total: int | None, unit: str = "it") -> Bar:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    bar: Bar = tqdm(total=total, unit=unit)
    return bar


def advice(status: str, cause: str | None, method: str, gamma: float | None) -> str:
    """Return why a run missed its tolerance, and what may help."""
    if status == "infeasible":
        return (
            "the literal method left the feasible set, so its value means nothing; use "
            "method='bregman' or 'auto'"
        )
    if status == "stopped" or cause is not None:
        return "the callback stopped the run" if cause is None else _CAUSES[cause]
    remedies = [
        "max_iter was reached; raise it"
        if status == "max_iter"
        else "no step makes progress, and no cause was found; raise tol to accept such a point"
    ]
    if gamma is not None:
        remedies.append("leave gamma to adapt")
    if method != "auto":
        remedies.append("use method='auto'")
    return ", or ".join(remedies)
