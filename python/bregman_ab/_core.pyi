from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._input.arrays import Floats
from ._problems.minimize.systems import Functions, Problem

_R = TypeVar("_R")
_Observer: TypeAlias = Callable[[int, float, float, float], object]
Settings: TypeAlias = tuple[
    float, int, str, float | None, float, int | None, bool, _Observer | None, _Observer | None
]
Outcome: TypeAlias = tuple[float, float, float, str, int, Floats | None, str | None]

Linear: TypeAlias = tuple[Floats, Floats]
Channel: TypeAlias = Floats | tuple[NDArray[np.uintp], NDArray[np.uint32], Floats, int]
CoreSystem: TypeAlias = tuple[str, int, Callable[[Floats], tuple[float, Floats]] | None]
Rows: TypeAlias = tuple[Channel, Floats]
BottleneckProblem: TypeAlias = tuple[float, float, int | None, int, int, Floats | None]
BottleneckAnswer: TypeAlias = tuple[Outcome, float, float, float, Floats]

Distortion: TypeAlias = Floats | tuple[Floats, Floats, str]

__version__: str
STATUSES: list[str]

def instruction_set() -> str: ...
def has_standard_arithmetic() -> bool: ...
def with_standard_arithmetic(call: Callable[[], _R]) -> _R: ...
def require_memory(cells: float, copies: float) -> None: ...
def rate_distortion(
    source: Floats,
    distortion: Distortion,
    goal: tuple[str, float],
    start: tuple[Floats | None, Floats | None, float | None],
    basis: tuple[list[int], tuple[int, int] | None] | None,
    newton_steps: Callable[[int], int] | None,
    settings: Settings,
) -> tuple[Outcome, float, float, float, Floats, Floats]: ...
def channel_capacity(
    channel: Channel, costs: Linear | None, start: Floats | None, settings: Settings
) -> tuple[Outcome, Floats, Floats, Floats]: ...
def minimize(
    objective: Functions, system: CoreSystem, problem: Problem, settings: Settings
) -> tuple[Outcome, Floats, Floats, float, bool]: ...
def minimum_divergence(
    system: tuple[str, int],
    problem: Problem,
    features: Floats,
    log_reference: Floats,
    overstated_by: Floats | None,
    settings: Settings,
) -> tuple[Outcome, Floats, Floats, Floats, float]: ...
def information_bottleneck(
    joint: Floats, problem: BottleneckProblem, settings: Settings
) -> BottleneckAnswer: ...
def cq_capacity(
    states: tuple[Floats, int],
    entropies: Floats,
    costs: Linear | None,
    start: Floats | None,
    settings: Settings,
) -> tuple[Outcome, Floats, Floats, Floats]: ...
def channel_information(
    kraus: tuple[Floats, int, int],
    concave: bool | None,
    energy: tuple[Floats, float] | None,
    starts: Floats,
    settings: Settings,
) -> tuple[Outcome, Floats]: ...
def quantum_rate_distortion(
    spectrum: Floats,
    observable: tuple[Floats, int] | None,
    goal: tuple[str, float, float],
    start: tuple[Floats, float],
    settings: Settings,
) -> tuple[Outcome, float, float, float, Floats, Floats]: ...
def quantum_bottleneck(
    source: Floats,
    states: tuple[Floats, int],
    problem: BottleneckProblem,
    starts: Floats,
    settings: Settings,
) -> BottleneckAnswer: ...
def channel_capacity_batch(
    channels: Floats, costs: Linear | None, first: int, settings: Settings
) -> Floats: ...
def rate_distortion_batch(
    sources: Floats, distortions: Floats, goals: tuple[str, Floats], first: int, settings: Settings
) -> Floats: ...
def spectra(matrices: Floats, size: int, threads: int | None) -> Floats: ...
