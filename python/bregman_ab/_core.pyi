from collections.abc import Callable
from typing import TypeAlias

from ._arrays import Floats

_Observer: TypeAlias = Callable[[int, float, float, float], object]
Settings: TypeAlias = tuple[
    float, int, str, float | None, float, int | None, bool, _Observer | None, _Observer | None
]
Outcome: TypeAlias = tuple[float, float, float, str, int, Floats | None]

__version__: str

def instruction_set() -> str: ...
def require_memory(cells: float, copies: float) -> None: ...
def rate_distortion(
    source: Floats,
    distortion: Floats,
    goal: tuple[str, float],
    start: tuple[Floats | None, Floats | None, float | None],
    basis: tuple[list[int], tuple[int, int] | None] | None,
    newton_steps: Callable[[int], int] | None,
    settings: Settings,
) -> tuple[Outcome, float, float, float, Floats, Floats]: ...
