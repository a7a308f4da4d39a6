"""With the real dit and komm."""

import importlib
import inspect
import sys
import types

import bregman_ab as ab
import dit
import komm
import numpy as np
import oracles
import pytest
from bregman_ab import compat
from dit.rate_distortion import IBCurve, RDCurve
from dit.rate_distortion.distortions import residual_entropy_distortion

THEIR_CAPACITY = importlib.import_module("dit.algorithms.channelcapacity")
THEIR_RATE = importlib.import_module("dit.rate_distortion.blahut_arimoto")
THEIR_KOMM = importlib.import_module("komm._util.information_theory")
CHANNEL = np.array([[0.6, 0.3, 0.1], [0.7, 0.1, 0.2], [0.5, 0.05, 0.45]])
JOINT = dit.Distribution(["00", "01", "10", "11"], [0.4, 0.1, 0.15, 0.35])

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def pristine():
    yield
    compat.uninstall()


@pytest.mark.parametrize(
    ("theirs", "ours", "name"),
    [
        (THEIR_CAPACITY, compat.dit, "channel_capacity"),
        (THEIR_RATE, compat.dit, "blahut_arimoto"),
        (THEIR_RATE, compat.dit, "blahut_arimoto_ib"),
        (THEIR_KOMM, compat.komm, "arimoto_blahut"),
    ],
)
def test_signatures(theirs, ours, name):
    found, expected = (
        [
            (p.name, p.default, p.kind)
            for p in inspect.signature(getattr(module, name)).parameters.values()
        ]
        for module in (ours, theirs)
    )
    assert found == expected


def test_capacity_of_arrays_and_of_distributions():
    marginal, rows = JOINT.condition_on([0])
    for arguments in (
        (CHANNEL,),
        (rows,),
        (rows, marginal),
        (dit.example_channels.z_channel(0.3),),
    ):
        expected, found = (
            THEIR_CAPACITY.channel_capacity(*arguments),
            compat.dit.channel_capacity(*arguments),
        )
        assert list(map(type, found)) == list(map(type, expected))
        assert found[0] == pytest.approx(expected[0], abs=1e-6)
        np.testing.assert_allclose(
            *(getattr(pair[1], "pmf", pair[1]) for pair in (found, expected)), atol=5e-3
        )
    np.testing.assert_array_equal(marginal.pmf, [0.5, 0.5])
    for arguments in ((JOINT,), (CHANNEL, marginal)):
        with pytest.raises(dit.exceptions.ditException):
            compat.dit.channel_capacity(*arguments)


def test_capacity_of_a_conditional_distribution_with_a_marginal():
    channel, marginal = (
        dit.example_channels.z_channel(0.5),
        dit.Distribution(["0", "1"], [0.5, 0.5]),
    )
    np.testing.assert_allclose(
        compat.dit.channel_capacity(channel, marginal)[1].pmf, [0.6, 0.4], atol=1e-8
    )
    np.testing.assert_array_equal(marginal.pmf, [0.5, 0.5])


def test_an_input_that_never_occurs():
    capacity, best = compat.dit.channel_capacity(np.array([[1, 0], [np.nan, np.nan], [0, 1]]))
    assert (capacity, best.tolist()) == (1, [0.5, 0, 0.5])


def test_where_dit_stops_early_our_bounds_show_it():
    channel = np.exp(-((np.linspace(-3, 3, 40)[:, None] - np.linspace(-8, 8, 60)) ** 2) / 2)
    channel /= channel.sum(axis=1, keepdims=True)
    capacity, best = compat.dit.channel_capacity(channel)
    assert oracles.mutual_information(best, channel) / np.log(2) == pytest.approx(
        capacity, abs=1e-12
    )
    assert THEIR_CAPACITY.channel_capacity(channel)[0] < ab.channel_capacity(channel).lower - 1e-5


@pytest.mark.parametrize("beta", [2.5, 6])
def test_rate_distortion(beta):
    source = np.array([0.5, 0.3, 0.2])
    (expected, their_joint), (found, joint) = (
        module.blahut_arimoto(source, beta, restarts=3) for module in (THEIR_RATE, compat.dit)
    )
    assert type(found) is type(expected)
    assert found == pytest.approx(expected, abs=1e-4)
    assert found.rate + beta * found.distortion <= expected.rate + beta * expected.distortion + 1e-9
    np.testing.assert_allclose(joint, their_joint, atol=1e-4)


def test_a_steep_slope_where_dit_gives_nan():
    arguments = (np.array([0.5, 0.5]), 2000, lambda p, w: np.array([[1.0, 2], [2, 1]]))
    assert np.isnan(THEIR_RATE.blahut_arimoto(*arguments, restarts=2)[0].distortion)
    assert compat.dit.blahut_arimoto(*arguments)[0] == pytest.approx((1, 1), abs=1e-12)


def only_near_the_solution(p, conditional):
    return (1 - np.eye(2)) * (2 if abs(conditional[0, 0] - 0.9666) < 0.01 else 1)


@pytest.mark.parametrize(
    "distortion", [residual_entropy_distortion, lambda p, w: 1 - w, only_near_the_solution]
)
def test_a_distortion_that_depends_on_the_conditional_goes_to_dit(distortion):
    arguments = (np.array([0.7, 0.3]), 3.35, distortion, 50, 1)
    expected = THEIR_RATE.blahut_arimoto(*arguments)
    with compat.installed():
        np.testing.assert_equal(THEIR_RATE.blahut_arimoto(*arguments), expected)


def test_bottleneck():
    joint = JOINT.pmf.reshape(2, 2)
    whole = oracles.bottleneck_terms(joint, np.eye(2))[1]
    objectives = []
    for module in (THEIR_RATE, compat.dit):
        found, cells = module.blahut_arimoto_ib(joint, 8, restarts=6)
        np.testing.assert_allclose(cells.sum(axis=2), joint)
        compression, relevance, _ = oracles.bottleneck_terms(joint, cells.sum(axis=1) / 0.5)
        objectives.append(compression - 8 * relevance)
    assert tuple(found) == pytest.approx(np.array([compression, whole - relevance]) / np.log(2))
    assert objectives[1] <= objectives[0]

    # dit's own iteration, started from our encoder, stays there and reports the same pair.
    def divergences(_, encoder):
        decoder = (encoder.T @ joint) / (0.5 * encoder.sum(axis=0))[:, None]
        return (2 * joint[:, None] * np.log2(2 * joint[:, None] / decoder)).sum(axis=2)

    expected = THEIR_RATE._blahut_arimoto(
        joint.sum(axis=1), 8, cells.sum(axis=1) / 0.5, divergences
    )[0]
    assert tuple(found) == pytest.approx(tuple(expected), abs=1e-8)
    other = (joint, 8, lambda p, q: abs(p - q).sum(), 20, 1)
    np.testing.assert_equal(
        compat.dit.blahut_arimoto_ib(*other), THEIR_RATE.blahut_arimoto_ib(*other)
    )


def test_the_packages_own_classes_run_on_our_solvers(monkeypatch):
    def results():
        source = dit.Distribution(["0", "1"], [0.7, 0.3])
        return [
            *RDCurve(source, method="ba", beta_min=3, beta_num=3).rates,
            komm.DiscreteMemorylessChannel(CHANNEL).capacity(),
            dit.algorithms.channel_capacity_joint(JOINT, [0], [1]),
        ]

    expected, calls = results(), []
    for name in ("rate_distortion", "channel_capacity", "information_bottleneck"):
        solver = getattr(ab._core, name)
        monkeypatch.setattr(
            ab._core, name, lambda *a, name=name, solver=solver: calls.append(name) or solver(*a)
        )
    assert compat.install() == ["dit", "komm"]
    assert results() == pytest.approx(expected, abs=1e-4)
    assert (calls.count("rate_distortion"), calls.count("channel_capacity")) == (4, 2)
    curve = IBCurve(JOINT, method="ba", beta_min=8, beta_max=9, beta_num=2)
    assert "information_bottleneck" in calls
    assert curve.relevances[0] == pytest.approx(
        ab.information_bottleneck(JOINT.pmf.reshape(2, 2), 8).relevance
    )


def test_komm():
    start = np.array([0.2, 0.3, 0.5])
    expected = THEIR_KOMM.arimoto_blahut(CHANNEL, start, 100_000, 1e-12)
    np.testing.assert_allclose(
        compat.komm.arimoto_blahut(CHANNEL, start, 100_000, 1e-12), expected, atol=1e-8
    )


def test_names_imported_before_and_after_are_switched_and_restored(monkeypatch):
    theirs, ours = THEIR_CAPACITY.channel_capacity, compat.dit.channel_capacity
    user = types.ModuleType("user")
    monkeypatch.setitem(sys.modules, "user", user)
    user.alias, user.chosen = theirs, ours
    with compat.installed():
        with compat.installed():
            user.later = dit.algorithms.channel_capacity
        assert (user.alias, user.later, user.chosen) == (ours, ours, ours)
    assert (user.alias, user.later, user.chosen) == (theirs, theirs, ours)
    assert (THEIR_CAPACITY.channel_capacity, compat.dit.channel_capacity) == (theirs, ours)


def test_a_block_leaves_an_install_in_force_and_cleans_up_after_an_error():
    theirs = THEIR_KOMM.arimoto_blahut
    with pytest.raises(ZeroDivisionError), compat.installed():
        _ = 1 / 0
    assert THEIR_KOMM.arimoto_blahut is theirs
    compat.install()
    with compat.installed():
        compat.install()
    assert THEIR_KOMM.arimoto_blahut is compat.komm.arimoto_blahut
    compat.uninstall()
    assert THEIR_KOMM.arimoto_blahut is theirs


def test_an_untested_version_warns_and_an_absent_package_is_skipped(monkeypatch):
    monkeypatch.setattr(komm, "__version__", "0.99.0")
    monkeypatch.setitem(sys.modules, "dit", None)
    with pytest.warns(UserWarning, match=r"komm 0\.99\.0 is untested"):
        assert compat.install() == ["komm"]


def test_dits_optimisers_pass_a_channel_with_two_input_variables():
    channel = np.random.default_rng(0).dirichlet(np.ones(3), (2, 2))
    with compat.installed():
        found = THEIR_CAPACITY.channel_capacity(channel)[0]
    assert found == ab.channel_capacity(channel.reshape(4, 3)).capacity


def test_ranks_count_only_the_symbols_in_use():
    source = dit.Distribution(["0", "1", "2"], [0.6, 0.3, 0.1])
    with compat.installed():
        curve = RDCurve(source, method="ba", beta_min=0.5, beta_max=3.5, beta_num=3)
    # The k-th likeliest symbol joins at 2^beta = (mass of the first k) / p_k - k + 1.
    assert list(curve.ranks) == [1, 2, 3]
