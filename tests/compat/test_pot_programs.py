"""Programs that work with the real POT work under the patch."""

import warnings

import numpy as np
import pytest
from bregman_ab import compat
from numpy.testing import assert_allclose, assert_array_equal
from peers import Lazy, ot

coot = Lazy("ot.coot")

RNG = np.random.default_rng(1)
HERE, THERE = RNG.normal(size=(2, 18, 2))
LABELS = np.arange(18) % 3
A, B = RNG.dirichlet(np.full(18, 5), 2)
M = ((HERE[:, None] - THERE) ** 2).sum(axis=2)
EPSILON_SCALING = "sinkhorn_epsilon_scaling"
METHODS = ["sinkhorn", "sinkhorn_log", "sinkhorn_stabilized", EPSILON_SCALING]


@pytest.fixture
def patched(monkeypatch):
    """Runs a program under the patch, with POT's own loops removed so that we must serve it."""

    def run(program):
        with monkeypatch.context() as patch, compat.installed("pot"):
            for loop in ("sinkhorn_knopp", "sinkhorn_log", "sinkhorn_stabilized"):
                patch.delattr(ot.bregman._sinkhorn, loop)
            return program()

    return run


@pytest.mark.parametrize("offset", [0, 40, 70])
def test_new_points_are_mapped_between_distant_clouds(offset, patched):
    def program():
        fitted = ot.da.SinkhornTransport(2.0).fit(Xs=HERE, Xt=THERE + offset)
        return fitted.transform(Xs=HERE * 0.99)

    assert_allclose(patched(program), program(), atol=1e-5, equal_nan=False)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("limit_max", [np.inf, 10])
def test_new_points_are_mapped_when_labels_split_the_plan(limit_max, patched):
    there = THERE + LABELS[:, None]

    def program():
        fitted = ot.da.SinkhornTransport(1.0, limit_max=limit_max).fit(HERE, LABELS, there, LABELS)
        return fitted.transform(Xs=HERE + 0.2), fitted.inverse_transform(Xt=there + 0.2)

    assert_allclose(patched(program), program(), atol=1e-5, equal_nan=False)


@pytest.mark.parametrize("start", [None, (np.full(18, 9.0), np.zeros(18))])
@pytest.mark.parametrize(("method", "offset"), list(zip(METHODS[:3], [200, 200, 0], strict=True)))
def test_each_scaling_is_near_pots(method, offset, start, patched):
    def program():
        log = ot.sinkhorn(A, B, M + offset, 2.0, method, log=True, warmstart=start)[1]
        return np.log([log["u"], log["v"]]) if "u" in log else [log["logu"], log["logv"]]

    assert_allclose(patched(program), program(), atol=0.1)


@pytest.mark.parametrize("reg", [1e-4, 0.02, 1.0])
@pytest.mark.parametrize("histograms", [([], []), (A * (LABELS > 0), B * (A @ (LABELS > 0)))])
def test_the_logarithms_of_the_scalings_give_the_plan(histograms, reg):
    plan, log = compat.pot.sinkhorn(*histograms, M, reg, "sinkhorn_log", log=True)
    assert_allclose(np.exp(log["log_u"][:, None] + log["log_v"] - M / reg), plan, atol=1e-9)


def test_the_plain_methods_scalings_stay_finite_if_they_can():
    log = compat.pot.sinkhorn(A, B, M + 1000, 1.0, log=True)[1]
    assert np.isfinite(np.log([log["u"], log["v"]])).all()


@pytest.mark.parametrize(("kind", "barrier"), [("f8", None), ("f8", 1e305), ("f4", None)])
def test_the_largest_float_forbids_a_pair(kind, barrier, patched):
    forbidden = np.eye(18, dtype=bool)
    cost = np.where(forbidden, barrier or np.finfo(kind).max, M).astype(kind)
    expected = ot.sinkhorn(A, B, np.where(forbidden, np.inf, cost.astype(float)), 1.0)
    assert_allclose(patched(lambda: ot.sinkhorn(A, B, cost, 1.0)), expected, atol=1e-8)
    loss = patched(lambda: ot.sinkhorn2(A, B, cost, 1.0))
    assert loss == pytest.approx((expected * M).sum())


def test_a_largest_float_that_would_carry_mass_is_not_forbidden():
    cost = np.array([[0, 65504], [3e4, 0]], "f2")
    plan = compat.pot.sinkhorn(np.full(2, 0.5), np.full(2, 0.5), cost, 2.0**15, stopThr=1e-4)
    assert plan[0, 1] == pytest.approx(0.5 / (1 + np.exp(95504 / 2**16)), abs=1e-3)


def test_entries_and_bins_of_tiny_mass_stay_positive(patched):
    a, b = (ot.datasets.make_1D_gauss(100, mean, 2.5) for mean in (25, 65))
    cost = ot.dist(np.linspace(0, 1, 100)[:, None])

    def program():
        return ot.sinkhorn(a, b, cost, 0.02)

    is_normal = program() > 1e-300
    assert_allclose(patched(program)[is_normal], program()[is_normal], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "given",
    [
        (A.astype("f4"), B.astype("f4"), M.astype("f4"), 2.0),
        (A.astype("f4"), B.astype("f4"), M.astype("f4"), np.float64(2)),
        (list(A), list(B), M.astype("f4"), 2.0),
        (np.ones(18, "i4"), np.ones(18, "i4"), M.astype("f4"), 2),
    ],
)
def test_the_types_are_pots(given, method, patched):
    def program():
        plan, log = ot.sinkhorn(*given, method, stopThr=1e-5, log=True)
        arrays = {key: np.asarray(log[key]) for key in log.keys() - {"niter", "n_iter", "err"}}
        return {"plan": plan, **arrays}

    ours = patched(program)
    for key, theirs in program().items():
        assert (key, ours[key].dtype, ours[key].shape) == (key, theirs.dtype, theirs.shape)


@pytest.mark.filterwarnings("ignore:Sinkhorn did not converge")
@pytest.mark.parametrize("method", METHODS)
def test_the_count_tells_whether_the_run_was_cut_short(method, patched):
    def count(**limits):
        log = ot.sinkhorn(A, B, M, 0.02, method, log=True, warn=False, **limits)[1]
        return log.get("niter", log.get("n_iter"))

    short = {"numItermax": 2, "numInnerItermax": 1, "stopThr": 1e-30}
    assert patched(lambda: count(**short)) == count(**short)
    assert patched(lambda: count(numItermax=900)) < 899


@pytest.mark.parametrize("by_name", [False, True])
def test_epsilon_scaling_is_served(by_name, patched):
    def program(reg, **more):
        if by_name:
            return ot.bregman.sinkhorn_epsilon_scaling(A, B, M, reg, 50, 10.0, log=True, **more)
        return ot.sinkhorn(A, B, M, reg, EPSILON_SCALING, 50, epsilon0=10.0, log=True, **more)

    (plan, log), (expected, their_log) = patched(lambda: program(1.0)), program(1.0)
    assert_allclose(plan, expected, atol=1e-8)
    assert log.keys() >= their_log.keys()
    assert_allclose(np.exp(log["alpha"][:, None] + log["beta"] - M), plan)
    assert_allclose(patched(lambda: program(1.0, warmstart=log["warmstart"]))[0], plan, atol=1e-8)
    sharp = patched(lambda: program(1e-4))[0]
    assert (sharp * M).sum() == pytest.approx(ot.emd2(A, B, M), rel=1e-5)


def test_what_pot_refuses_is_still_refused():
    with compat.installed("pot"), pytest.raises(ValueError, match="Unknown method"):
        ot.sinkhorn2(A, B, M, 1.0, EPSILON_SCALING)


def test_no_iteration_gives_pots_unscaled_kernel():
    given = {"a": A, "b": B, "M": M, "reg": 1.0, "numItermax": 0, "warn": False}
    assert_array_equal(compat.pot.sinkhorn(**given), ot.sinkhorn(**given))


@pytest.mark.parametrize("method", METHODS[:2])
def test_each_column_of_a_stack_has_its_warm_start(method):
    stack = np.stack([A, B], 1)
    cold = compat.pot.sinkhorn(A, stack, M, 1.0, method, log=True)[1]
    halves = cold["log_u"], cold["log_v"]
    start = halves if method == "sinkhorn" else list(zip(halves[0].T, halves[1].T, strict=True))
    assert compat.pot.sinkhorn(A, stack, M, 1.0, method, log=True, warmstart=start)[1]["niter"] == 0


@pytest.mark.parametrize("rule", [{"module": r"ot\."}, {"message": r"Sinkhorn did not converge\."}])
def test_a_filter_for_pots_warning_catches_ours(rule, patched):
    def program():
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", **rule)
            ot.sinkhorn(A, B, M, 0.1, numItermax=1)

    program()
    patched(program)


def test_a_loop_of_misses_warns_once():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        for reg in (0.1, 0.2, 0.3):
            compat.pot.sinkhorn(A, B, M, reg, numItermax=1)
    assert [warning.filename for warning in shown] == [__file__]


def test_strict_floating_point_errors_do_not_reach_our_arithmetic():
    with np.errstate(all="raise"):
        compat.pot.sinkhorn([], [], M.astype("f4"), 0.01, log=True)


CALLERS = {
    "coot": lambda: coot.co_optimal_transport(HERE, THERE + 3, epsilon=1.0)[0],
    "factored": lambda: ot.factored_optimal_transport(HERE, THERE, reg=1.0, r=3, X0=HERE[:3])[0],
    "group lasso": lambda: ot.da.SinkhornL1l2Transport(log=True).fit(HERE, LABELS, THERE).coupling_,
    "lp-l1": lambda: ot.da.SinkhornLpl1Transport(log=True).fit(HERE, LABELS, THERE).coupling_,
    "proximal Gromov": lambda: ot.gromov.entropic_gromov_wasserstein(
        ot.dist(HERE) / 9, ot.dist(THERE) / 9, A, B, solver="PPA", max_iter=4, warmstart=True
    ),
    "barycentre": lambda: ot.bregman.free_support_sinkhorn_barycenter(
        [HERE, THERE], [A, B], HERE[:4], 1.0, numItermax=5
    ),
}


@pytest.mark.parametrize("name", CALLERS)
def test_more_callers_inside_pot_get_the_same(name, patched):
    assert_allclose(patched(CALLERS[name]), CALLERS[name](), atol=1e-5, equal_nan=False)
