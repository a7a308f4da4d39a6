"""What every solver promises: results, warnings, history, callbacks and warm starts."""

import dataclasses
import math
import pickle

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum

RNG = np.random.default_rng(0)
CHANNEL, DISTORTION, ROWS = (
    RNG.dirichlet(np.ones(5), size=7),
    RNG.random((7, 6)),
    RNG.random((2, 7)),
)
STATES = [oracles.random_state(RNG, 3) for _ in range(4)]
KRAUS, OBSERVABLE = oracles.random_kraus(RNG, 2, 3, 2), oracles.random_observable(RNG, 3)
CONSTRAINTS = (ROWS, ROWS @ RNG.dirichlet(np.ones(7)))


def minus_information(p):
    return CHANNEL @ np.log(p @ CHANNEL) + oracles.entropy(CHANNEL)


SOLVERS = {
    "rate_distortion": lambda **k: ab.rate_distortion(
        np.ones(7), DISTORTION, max_distortion=0.25, **k
    ),
    "channel_capacity": lambda **k: ab.channel_capacity(CHANNEL, **k),
    "with costs": lambda **k: ab.channel_capacity(CHANNEL, *CONSTRAINTS, **k),
    "minimize": lambda **k: ab.minimize(
        minus_information, ab.Simplex(7), CONSTRAINTS, convex=True, **k
    ),
    "minimum_divergence": lambda **k: ab.minimum_divergence(CONSTRAINTS, DISTORTION.T[:1], **k),
    "fit_table": lambda **k: ab.fit_table(CHANNEL, {0: np.ones(7) / 7, 1: CHANNEL[0]}, **k),
    "calibrate_weights": lambda **k: ab.calibrate_weights(ROWS.T, CONSTRAINTS[1], **k),
    "entropic_transport": lambda **k: ab.entropic_transport(None, None, DISTORTION, 0.1, **k),
    "bottleneck": lambda **k: ab.information_bottleneck(CHANNEL, 8, **k),
    "cq_capacity": lambda **k: quantum.cq_capacity(STATES, **k),
    "ea_capacity": lambda **k: quantum.ea_capacity(KRAUS, **k),
    "coherent_information": lambda **k: quantum.coherent_information(KRAUS, **k),
    "quantum rate_distortion": lambda **k: quantum.rate_distortion(
        STATES[0], max_distortion=0.2, **k
    ),
    "quantum divergence": lambda **k: quantum.minimum_divergence(
        ([STATES[0]], [0.5]), [OBSERVABLE], **k
    ),
    "quantum bottleneck": lambda **k: quantum.information_bottleneck(
        [1, 2, 3, 4], STATES, 12, 2, **k
    ),
}
ONE_METHOD = {"fit_table", "calibrate_weights", "entropic_transport"}
SEVERAL_STARTS = {"bottleneck", "coherent_information", "quantum bottleneck"}


@pytest.fixture(params=SOLVERS)
def name(request):
    return request.param


@pytest.fixture
def solve(name):
    return SOLVERS[name]


def test_results_are_frozen_short_and_picklable(solve):
    result = solve(history=True)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.value, copy.status, len(copy.history)) == (
        result.value,
        result.status,
        result.iterations + 1,
    )
    assert result.lower <= result.value <= result.upper
    assert result.gap == result.upper - result.lower
    assert result.gap <= 1e-9 if result.status == "converged" else result.gap == math.inf
    assert len(repr(result)) < 130
    assert result.unit in repr(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_units(name, solve):
    if name in ("minimize", "entropic_transport"):
        assert solve().unit == ""
        return
    bits, nats, digits = solve(), solve(base=math.e), solve(base=10)
    assert (bits.unit, nats.unit, solve(base="e").unit) == ("bits", "nats", "nats")
    assert [bits.value * math.log(2), digits.value * math.log(10)] == pytest.approx(
        [nats.value] * 2, abs=3e-9
    )


def test_a_miss_warns_at_the_callers_line(solve):
    with pytest.warns(ab.ConvergenceWarning, match="max_iter") as caught:
        result = solve(max_iter=1)
    assert (result.converged, result.status, result.iterations) == (False, "max_iter", 1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "auto") for name in SOLVERS]
    + [(own, "em") for own in SOLVERS if own not in ONE_METHOD],
)
def test_a_tolerance_of_zero_runs_every_iteration(name, method):
    result = SOLVERS[name](tol=0, max_iter=150, method=method)
    assert (result.iterations, result.method, result.history) == (150, method, None)
    assert math.isfinite(result.value)


def test_watching_changes_nothing(solve, capsys):
    seen = []
    plain, watched = solve(), solve(history=True, callback=seen.append, progress=True)
    assert (watched.value, watched.iterations) == (plain.value, plain.iterations)
    assert [step.iteration for step in seen] == list(range(1, plain.iterations + 1))
    assert [step.value for step in seen] == watched.history.values[1:].tolist()
    assert "gap=" in capsys.readouterr().err


def test_a_callback_stops_the_run_or_its_exception_does(solve):
    def stop(_):
        raise StopIteration

    for callback in (stop, lambda _: True):
        with pytest.warns(ab.ConvergenceWarning, match="callback"):
            result = solve(callback=callback)
        assert (result.status, result.iterations) == ("stopped", 1)
    with pytest.raises(ZeroDivisionError):
        solve(callback=lambda _: 1 / 0)


def test_a_warm_start_saves_iterations(name, solve):
    cold = solve()
    warm = solve(init=cold, **({"restarts": 0} if name in SEVERAL_STARTS else {}))
    assert warm.value == pytest.approx(cold.value, abs=2e-9)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
@pytest.mark.parametrize(
    ("name", "init"),
    [
        ("rate_distortion", np.eye(6)[0]),
        ("rate_distortion", np.eye(6)[[0] * 7]),
        ("channel_capacity", np.eye(7)[0]),
        ("with costs", np.eye(7)[0]),
        ("minimize", np.eye(7)[0]),
        ("ea_capacity", [1, 0]),
    ],
)
def test_zeros_in_init_do_not_trap(name, init, method):
    assert SOLVERS[name](init=init, method=method, tol=1e-7).value == pytest.approx(
        SOLVERS[name]().value, abs=1e-7
    )


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("tol", -1), ("tol", math.nan), ("tol", math.inf), ("tol", "small"), ("max_iter", -1),
        ("max_iter", 1.5), ("threads", 0), ("method", "newton"), ("callback", 3),
        ("init", [1] * 11),
    ],
)  # fmt: skip
def test_bad_keywords_are_named(solve, keyword, value):
    with pytest.raises((ValueError, TypeError), match=keyword):
        solve(**{keyword: value})


@pytest.mark.parametrize("base", [1, 0.5, "two", math.inf, True])
def test_bad_bases(base):
    with pytest.raises((ValueError, TypeError), match="base"):
        ab.channel_capacity(CHANNEL, base=base)
