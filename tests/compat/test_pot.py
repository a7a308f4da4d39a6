"""With the real POT."""

import inspect

import numpy as np
import ot
import pytest
from bregman_ab import compat
from numpy.testing import assert_allclose, assert_array_equal

RNG = np.random.default_rng(0)
A, B = 3 * RNG.dirichlet(np.ones(9)), 3 * RNG.dirichlet(np.ones(12), 4).T
HERE, THERE = RNG.random((9, 2)), RNG.random((12, 2))
M = ot.dist(HERE, THERE)
METHODS = ["sinkhorn", "sinkhorn_log", "sinkhorn_stabilized"]


@pytest.mark.parametrize("name", compat.pot.__all__)
def test_the_signatures_are_pots(name):
    modules = compat.pot, ot.bregman
    ours, theirs = (inspect.signature(getattr(module, name)).parameters for module in modules)
    assert [(p.name, p.default) for p in ours.values()] == [
        (p.name, p.default) for p in theirs.values()
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("histograms", [(A, B[:, 0]), (A, B), (A, B[:, :1]), ([], [])])
@pytest.mark.parametrize("name", ["sinkhorn", "sinkhorn2"])
def test_answers_and_logs_are_pots(name, histograms, method):
    # POT's own `sinkhorn_log` fails on a single column unless it has a start.
    is_broken = method == "sinkhorn_log" and np.shape(histograms[1])[1:] == (1,)
    ours, log = getattr(compat.pot, name)(*histograms, M, 0.1, method, log=True)
    theirs, their_log = getattr(ot, name)(
        *histograms, M, 0.1, "sinkhorn" if is_broken else method, log=True
    )
    assert np.shape(ours) == np.shape(theirs)
    assert_allclose(ours, theirs, atol=1e-8)
    assert log.keys() >= their_log.keys()
    assert log["err"][-1] < 2e-9


def test_the_scalings_give_the_plan_and_serve_as_a_start():
    plan, log = compat.pot.sinkhorn(A, B[:, 0], M, 0.1, log=True)
    assert_allclose(log["u"][:, None] * np.exp(-M / 0.1) * log["v"], plan)
    start = np.log(log["u"]), np.log(log["v"])
    _, warm = compat.pot.sinkhorn(A, B[:, 0], M, 0.1, log=True, warmstart=start)
    assert warm["niter"] <= 1 < log["niter"] < 100


def test_a_small_reg_gives_the_exact_cost():
    assert compat.pot.sinkhorn2(A, B[:, 0], M, 1e-7) == pytest.approx(ot.emd2(A, B[:, 0], M))


def test_single_precision_stays_single():
    given = [own.astype("f4") for own in (A, B[:, 0], M)]
    plan = compat.pot.sinkhorn(*given, 0.1)
    assert plan.dtype == np.float32
    assert_allclose(plan, ot.sinkhorn(A, B[:, 0], M, 0.1), atol=1e-6)


def test_a_miss_warns():
    with pytest.warns(UserWarning, match="did not converge"):
        compat.pot.sinkhorn(A, B[:, 0], M, 0.1, numItermax=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "changes",
    [{"method": "greenkhorn"}, {"a": 2 * A}, {"stopThr": 0}, {"M": M * np.nan}, {"reg": -1}],
)
def test_what_is_not_served_goes_back(changes):
    given = {"a": A, "b": B[:, 0], "M": M, "reg": 0.1, **changes}
    expected = ot.sinkhorn(**given)
    with compat.installed("pot"):
        assert_array_equal(ot.sinkhorn(**given), expected)


def test_pot_is_switched_only_by_name():
    theirs = ot.sinkhorn
    with compat.installed() as names:
        assert ("pot" in names, ot.sinkhorn) == (False, theirs)
        with compat.installed("pot") as names:
            assert (names, ot.bregman.sinkhorn) == (["pot"], compat.pot.sinkhorn)
        assert ot.sinkhorn is theirs
    with pytest.raises(ValueError, match="'pot'"):
        compat.install("ot")


@pytest.mark.parametrize(
    "call",
    [
        lambda: ot.bregman.empirical_sinkhorn_divergence(HERE, THERE, 0.1),
        lambda: ot.da.SinkhornTransport(0.1).fit(Xs=HERE, Xt=THERE).transform(Xs=HERE + 0.1),
        lambda: ot.gromov.entropic_gromov_wasserstein(
            ot.dist(HERE), ot.dist(THERE), epsilon=0.1, warmstart=True
        ),
    ],
)
def test_callers_inside_pot_get_the_same_from_our_solver(call, monkeypatch):
    expected = call()
    for loop in ("sinkhorn_knopp", "sinkhorn_log"):
        monkeypatch.delattr(ot.bregman._sinkhorn, loop)
    with compat.installed("pot"):
        assert_allclose(call(), expected, atol=1e-7)
