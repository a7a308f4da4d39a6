import numpy as np
import pytest
import stress
from stress import applied, maps, ordinary, planted, projections, solvers, structured, wide


def test_a_slice_of_the_hostile_problems():
    # Which targets at the end of a curve stall depends on rounding, so the share needs many.
    tally = stress.run(range(9000), solvers.KINDS)
    assert tally.faults == []
    assert len(tally.missed) <= tally.convex.total() / 500


@pytest.mark.parametrize(
    "kind", planted.KINDS + applied.KINDS + projections.KINDS, ids=lambda kind: kind.__name__
)
def test_a_slice_of_the_planted_optima(kind):
    tally = stress.run(range(150), [kind])
    assert tally.faults == []
    assert tally.share(kind.__name__) >= 0.95


@pytest.mark.parametrize("kind", ordinary.KINDS, ids=lambda kind: kind.__name__)
def test_a_slice_of_the_ordinary_problems(kind):
    tally = stress.run(range(400), [kind])
    assert tally.faults == []
    assert len(tally.missed) <= 1


@pytest.mark.parametrize("seed", [21921, 36188, 42337, 46403, 70321, 90931])
def test_rare_problems_that_once_had_a_false_bound_or_no_start(seed):
    assert stress.run([seed], solvers.KINDS + planted.KINDS).faults == []


def test_limits_that_only_one_symbol_meets():
    assert solvers.capacity_with_costs(np.random.default_rng(12253))


@pytest.mark.parametrize(
    "kind", structured.KINDS + maps.KINDS + wide.KINDS, ids=lambda kind: kind.__name__
)
def test_a_slice_of_the_structured_problems(kind):
    tally = stress.run(range(60), [kind])
    assert tally.faults == []
    # A bottleneck is not convex, and so has no share that is solved.
    assert kind is wide.sparse_bottleneck or tally.share(kind.__name__) >= 0.95


def test_a_gap_just_below_the_tolerance_counts_as_converged():
    assert planted.quantum_nearly_dependent(np.random.default_rng(87219))


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        (structured.band, 12341),
        (structured.band, 13562),
        (solvers.rate_distortion, 36663),
        (structured.channel_law, 36691),
    ],
)
def test_rare_problems_next_to_an_end_of_their_curve(kind, seed):
    assert stress.run([seed], [kind]).faults == []
