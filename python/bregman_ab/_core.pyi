"""The extension module. Its named types cross as dicts; information is in nats."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypedDict, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from ._input.operators import Products
from ._problems.mixture.blocks import Blocks

_R = TypeVar("_R")
_Floats: TypeAlias = NDArray[np.float64]
_Observer: TypeAlias = Callable[[int, float, float, float], object]

__version__: str
STATUSES: list[str]

def instruction_set() -> str: ...
def has_standard_arithmetic() -> bool: ...
def with_standard_arithmetic(call: Callable[[], _R]) -> _R: ...
def require_memory(cells: float, copies: float) -> None: ...

# Every problem

class Settings(TypedDict):
    tolerance: float
    relative_tolerance: float
    max_iterations: int
    method: str
    gamma: float | None
    epsilon: float
    threads: int | None
    history: bool
    callback: _Observer | None
    progress: _Observer | None
    watchdog: Callable[[], None] | None

class History(TypedDict):
    values: _Floats
    lower: _Floats
    upper: _Floats

class Outcome(TypedDict):
    value: float
    lower: float
    upper: float
    status: str
    cause: str | None
    iterations: int
    route: list[tuple[str, int]]
    history: History | None

class Outcomes(TypedDict):
    values: _Floats
    lower: _Floats
    upper: _Floats
    statuses: NDArray[np.uint8]
    iterations: NDArray[np.int64]

class SparseRows(TypedDict):
    starts: NDArray[np.uintp]
    columns: NDArray[np.uint32]
    values: _Floats
    width: int

Rows: TypeAlias = _Floats | SparseRows

class Linear(TypedDict):
    rows: Rows
    sides: _Floats

class Stretch(TypedDict):
    targets: Sequence[float]
    slopes: bool
    even_from: float | None

# Rate-distortion

class Points(TypedDict):
    samples: _Floats
    reproductions: _Floats
    metric: str

Distortion: TypeAlias = _Floats | Points

class RateStart(TypedDict):
    output: _Floats | None
    conditional: _Floats | None
    beta: float | None

class Basis(TypedDict):
    anchors: list[int]
    extra: tuple[int, int] | None

class RateProblem(TypedDict):
    target_name: str
    target: float
    start: RateStart | None
    basis: Basis | None
    newton_steps: Callable[[int], int] | None

class RatePoint(TypedDict):
    outcome: Outcome
    rate: float
    distortion: float
    beta: float

class Band(TypedDict):
    firsts: NDArray[np.uintp]
    starts: NDArray[np.uintp]
    values: _Floats
    width: int

class FactorAxis(TypedDict):
    exponents: _Floats
    rows: NDArray[np.uint32]
    columns: NDArray[np.uint32]

class FactorPoints(TypedDict):
    samples: _Floats
    reproductions: _Floats
    metric: str
    potentials: _Floats
    tops: _Floats
    slope: float

class Factors(TypedDict):
    axes: list[FactorAxis]
    points: FactorPoints | None
    row_logs: _Floats
    column_logs: _Floats
    rank_one: tuple[_Floats, _Floats] | None

class RateAnswer(RatePoint):
    conditional: _Floats | Band | Factors
    points: list[list[float]] | None
    output: _Floats

class RateAnswers(TypedDict):
    outcomes: Outcomes
    rates: _Floats
    distortions: _Floats
    betas: _Floats
    outputs: _Floats

def rate_distortion(
    source: _Floats, distortion: Distortion, given: RateProblem, settings: Settings
) -> RateAnswer: ...
@overload
def rate_distortion_curve(
    source: _Floats, distortion: Distortion, request: int, settings: Settings
) -> list[float]: ...
@overload
def rate_distortion_curve(
    source: _Floats, distortion: Distortion, request: Stretch, settings: Settings
) -> list[RatePoint]: ...
def rate_distortion_batch(
    target_name: str,
    first: int,
    settings: Settings,
    *,
    sources: _Floats,
    distortions: _Floats,
    targets: _Floats,
) -> RateAnswers: ...

# Capacity

class CapacityProblem(TypedDict):
    costs: Linear | None
    start: _Floats | None
    normalize: bool
    cost_precision: float

class CapacityAnswer(TypedDict):
    outcome: Outcome
    input: _Floats
    output: _Floats
    multipliers: _Floats

class CapacityAnswers(TypedDict):
    outcomes: Outcomes
    inputs: _Floats

def channel_capacity(
    channel: Rows, problem: CapacityProblem, settings: Settings
) -> CapacityAnswer: ...
@overload
def capacity_curve(
    channel: Rows, problem: CapacityProblem, request: int, settings: Settings
) -> list[float]: ...
@overload
def capacity_curve(
    channel: Rows, problem: CapacityProblem, request: Stretch, settings: Settings
) -> list[CapacityAnswer]: ...
def operator_capacity(
    products: Products, entropies: _Floats, problem: CapacityProblem, settings: Settings
) -> CapacityAnswer: ...
def operator_capacity_curve(
    products: Products,
    entropies: _Floats,
    problem: CapacityProblem,
    request: int | Stretch,
    settings: Settings,
) -> list[float] | list[CapacityAnswer]: ...
def channel_capacity_batch(
    shared: CapacityProblem,
    first: int,
    settings: Settings,
    *,
    channels: _Floats,
    cost: _Floats | None = None,
    max_cost: _Floats | None = None,
) -> CapacityAnswers: ...

# The bottleneck

class BottleneckProblem(TypedDict):
    beta: float
    alpha: float
    clusters: int | None
    restarts: int
    seed: int
    start: _Floats | None

class BottleneckAnswer(TypedDict):
    outcome: Outcome
    compression: float
    relevance: float
    entropy: float
    encoder: _Floats

class BottleneckPoint(TypedDict):
    outcome: Outcome
    compression: float
    relevance: float
    entropy: float
    encoder: SparseRows

def information_bottleneck(
    joint: Rows, problem: BottleneckProblem, settings: Settings
) -> BottleneckAnswer: ...
@overload
def bottleneck_curve(
    joint: Rows, problem: BottleneckProblem, request: int, settings: Settings
) -> list[float]: ...
@overload
def bottleneck_curve(
    joint: Rows, problem: BottleneckProblem, request: Stretch, settings: Settings
) -> list[BottleneckPoint]: ...
def polish_bottleneck_curve(
    joint: Rows,
    problem: BottleneckProblem,
    betas: Sequence[float],
    points: list[BottleneckPoint],
    settings: Settings,
) -> list[BottleneckPoint | None]: ...

# The general solver

class System(TypedDict):
    kind: str
    size: int
    potential: Callable[[_Floats], tuple[float, _Floats]] | None

class Functions(TypedDict):
    gradient: Callable[[_Floats], _Floats]
    value: Callable[[_Floats], float] | None
    hessian: Callable[[_Floats, _Floats], _Floats] | None
    precision: _Floats

class Program(TypedDict):
    exactly: Linear | None
    at_most: Linear | None
    precision: float
    convex: bool
    strong_convexity: float | None
    start: _Floats | None
    pivots: list[int] | None
    restarts: int
    seed: int

class Minimum(TypedDict):
    outcome: Outcome
    point: _Floats
    multipliers: _Floats
    residual: float
    is_gradient: bool

class Family(TypedDict):
    features: _Floats
    log_reference: _Floats
    overstated_by: _Floats | None

class Divergence(TypedDict):
    outcome: Outcome
    mixture: _Floats
    exponential: _Floats
    multipliers: _Floats
    residual: float

def minimize(
    objective: Functions, system: System, problem: Program, settings: Settings
) -> Minimum: ...
def minimum_divergence(
    system: System, problem: Program, family: Family, settings: Settings
) -> Divergence: ...

# The quantum problems

class Matrices(TypedDict):
    entries: _Floats
    rows: int
    columns: int

class ChannelProblem(TypedDict):
    kraus: Matrices
    coherent: bool
    concave: bool
    hamiltonian: _Floats | None
    max_energy: float
    starts: _Floats

class ChannelAnswer(TypedDict):
    outcome: Outcome
    input: _Floats

class QuantumSource(TypedDict):
    spectrum: _Floats
    observable: Matrices | None
    offset: float
    scale: float

class QuantumRateProblem(TypedDict):
    at_slope: bool
    target: float
    start_output: _Floats | None
    start_beta: float

class QuantumRateAnswer(TypedDict):
    point: RatePoint
    output: _Floats
    state: _Floats

class Reference(TypedDict):
    basis: _Floats | None
    logarithm: _Floats
    overstated_by: _Floats

def reference_state(state: Matrices) -> Reference: ...
def checked_states(
    names: list[str], matrices: Matrices, settings: Settings | None
) -> tuple[_Floats, _Floats]: ...
def checked_channel(name: str, kraus: Matrices, from_choi: bool) -> _Floats: ...

class Eigenbasis(TypedDict):
    spectrum: _Floats
    vectors: _Floats
    observable: _Floats | None
    offset: float
    scale: float

def source_in_eigenbasis(state: Matrices, observable: Matrices | None) -> Eigenbasis: ...
def cq_capacity(
    states: Matrices, entropies: _Floats, problem: CapacityProblem, settings: Settings
) -> CapacityAnswer: ...
def channel_information(given: ChannelProblem, settings: Settings) -> ChannelAnswer: ...
def quantum_rate_distortion(
    source: QuantumSource, problem: QuantumRateProblem, settings: Settings
) -> QuantumRateAnswer: ...
@overload
def quantum_rate_distortion_curve(
    source: QuantumSource, request: int, settings: Settings
) -> list[float]: ...
@overload
def quantum_rate_distortion_curve(
    source: QuantumSource, request: Stretch, settings: Settings
) -> list[RatePoint]: ...
def quantum_bottleneck(
    source: _Floats,
    states: Matrices,
    problem: BottleneckProblem,
    starts: _Floats,
    settings: Settings,
) -> BottleneckAnswer: ...

class FreeProblem(TypedDict):
    target_name: str
    target: float
    points: list[list[float]]
    beta: float | None

def free_points(
    source: _Floats, samples: _Floats, given: FreeProblem, settings: Settings
) -> RateAnswer: ...
@overload
def free_points_curve(
    source: _Floats, samples: _Floats, request: int, settings: Settings
) -> list[float]: ...
@overload
def free_points_curve(
    source: _Floats, samples: _Floats, request: Stretch, settings: Settings
) -> list[RatePoint]: ...

class MixtureProblem(TypedDict):
    log: bool
    weights: _Floats | None
    start: _Floats | None

class MixtureAnswer(TypedDict):
    outcome: Outcome
    proportions: _Floats

def mixture_proportions(
    given: Rows, problem: MixtureProblem, settings: Settings
) -> MixtureAnswer: ...
def mixture_of_operator(
    products: Products, problem: MixtureProblem, settings: Settings
) -> MixtureAnswer: ...
def row_weights(shape: tuple[int, int], weights: _Floats) -> _Floats: ...

class Question(TypedDict):
    kind: str
    vector: _Floats
    set: list[int]
    rows: float

class BlockState(TypedDict):
    log: bool
    first_row: int
    weights: _Floats
    tops: _Floats
    mixed: _Floats

def mixture_of_blocks(
    blocks: Blocks, start: _Floats | None, settings: Settings
) -> MixtureAnswer: ...
def mixture_block(
    given: Rows, state: BlockState, question: Question, settings: Settings
) -> tuple[_Floats, _Floats]: ...

class MassPoints(TypedDict):
    outcome: Outcome
    points: _Floats
    input: _Floats
    output: _Floats
    cost: float
    multiplier: float

class Signals(TypedDict):
    points: NDArray[np.complex128]
    sigma: float
    cost_precision: float

def constellation_capacity(
    given: Signals, limit: float, start: _Floats | None, settings: Settings
) -> CapacityAnswer: ...
@overload
def constellation_curve(given: Signals, request: int, settings: Settings) -> list[float]: ...
@overload
def constellation_curve(
    given: Signals, request: Stretch, settings: Settings
) -> list[CapacityAnswer]: ...
def continuous_capacity(
    law: dict[str, object], limit: float, start: list[float], settings: Settings
) -> MassPoints: ...
@overload
def continuous_curve(law: dict[str, object], request: int, settings: Settings) -> list[float]: ...
@overload
def continuous_curve(
    law: dict[str, object], request: Stretch, settings: Settings
) -> list[MassPoints]: ...

class Decomposition(TypedDict):
    outcome: Outcome
    unique: list[float]
    shared: float
    synergy: float
    joint: _Floats

class Decompositions(TypedDict):
    outcomes: Outcomes
    parts: _Floats

def unique_information(
    joint: _Floats, start: _Floats | None, settings: Settings
) -> Decomposition: ...
def unique_information_batch(
    first: int, settings: Settings, *, joints: _Floats
) -> Decompositions: ...

class StateAnswer(TypedDict):
    outcome: Outcome
    state: _Floats
    multipliers: _Floats
    residual: float

class Counted(TypedDict):
    effects: _Floats
    are_kets: bool
    dimension: int
    counts: _Floats
    lists_all: bool

def key_rate(
    kraus: Matrices,
    pinching: Matrices,
    precision: float,
    leakage: float,
    problem: Program,
    settings: Settings,
) -> StateAnswer: ...
def pauli_tomography(counts: _Floats, problem: Program, settings: Settings) -> StateAnswer: ...
def tomography(given: Counted, problem: Program, settings: Settings) -> StateAnswer: ...

# Tables, survey weights and transport

class Extras(TypedDict):
    start: _Floats | None
    precisions: list[float]
    names: Callable[[int, int | None], str]

class Table(TypedDict):
    shape: list[int]
    seed: _Floats | None
    indices: NDArray[np.uintp] | None
    margins: list[tuple[list[int], _Floats]]
    normalize: bool
    skips_nan: bool

class Fitted(TypedDict):
    outcome: Outcome
    cells: _Floats
    residual: float
    multipliers: _Floats

class Survey(TypedDict):
    sparse: SparseRows | None
    dense: _Floats
    targets: _Floats
    are_means: bool
    weights: _Floats | None
    ratio_limits: tuple[float, float] | None
    sigma: _Floats | None

class Calibrated(TypedDict):
    outcome: Outcome
    weights: _Floats
    misses: _Floats
    effective_size: float
    multipliers: _Floats

class Transport(TypedDict):
    source: _Floats
    target: _Floats
    cost: Distortion
    reg: float
    threshold: float | None

class Plan(TypedDict):
    outcome: Outcome
    plan: _Floats | Factors
    places: list[NDArray[np.uintp]] | None
    cost: float
    potentials: tuple[_Floats, _Floats]

def fit_table(table: Table, extras: Extras, settings: Settings) -> Fitted: ...
def calibrate_weights(survey: Survey, extras: Extras, settings: Settings) -> Calibrated: ...
def entropic_transport(transport: Transport, extras: Extras, settings: Settings) -> Plan: ...
