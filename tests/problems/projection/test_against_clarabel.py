"""200 seeded problems of each kind, many on a face or infeasible, beside a conic solver.

Both sides see only the arguments. The planted optimum decides only where Clarabel gives up.
"""

import math

import bregman_ab as ab
import numpy as np
import pytest
from scipy import sparse
from stress import projections

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SEEDS = range(200)
# On a face the conic problem has no interior, and Clarabel has about half its digits.
AGREEMENT = 1e-5


def conic_minimum(reference, rows, targets, *, slopes=0, limits=None, sigma=None):
    """Return the least sum(kl_div(w, reference) + slopes w): inf if infeasible, NaN if unsolved."""
    import cvxpy as cp

    used, sigma = reference > 0, np.zeros(len(targets)) if sigma is None else sigma
    weights, slack = cp.Variable(used.sum()), cp.Variable(len(targets))
    objective = cp.sum(cp.kl_div(weights, reference[used])) + cp.sum_squares(slack) / 2
    objective += (slopes + 0 * reference)[used] @ weights
    constraints = [sparse.csc_array(rows)[:, used] @ weights - targets == cp.multiply(sigma, slack)]
    if limits:
        constraints += [
            weights >= limits[0] * reference[used],
            weights <= limits[1] * reference[used],
        ]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        problem.solve("CLARABEL")
    except cp.SolverError:
        return math.nan
    # Now and then Clarabel calls a point optimal that is far from feasible.
    if weights.value is not None and constraints[0].violation().max() > AGREEMENT:
        return math.nan
    # The value at the point is infinite where a weight is a rounding below zero.
    return problem.solution.opt_val


def margin_rows(shape, margins):
    cells = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.array(
        [np.hstack([projections.margin(c, k).ravel() for k in margins]) for c in cells]
    ).T


def of_table(seed, margins):
    targets = np.hstack([own.ravel() / own.sum() for own in margins.values()])
    return conic_minimum(seed.ravel() / seed.sum(), margin_rows(seed.shape, margins), targets)


def of_survey(covariates, weights, ratio_limits, sigma, totals=None, means=None):
    mass = weights.sum()
    if means is None:
        rows, targets, sigma = covariates.T, totals / mass, sigma / mass
    else:
        rows, targets, sigma = (
            np.r_[covariates.T, [0 * weights + 1]],
            np.r_[means, 1],
            np.r_[sigma, 0],
        )
    return conic_minimum(weights / mass, rows, targets, limits=ratio_limits, sigma=sigma)


def of_transport(source, target, cost, reg):
    source, target, allowed = source / source.sum(), target / target.sum(), np.isfinite(cost)
    reference = (np.outer(source, target) * allowed).ravel()
    rows, slopes = margin_rows(cost.shape, [(0,), (1,)]), np.where(allowed, cost, 0).ravel() / reg
    least = conic_minimum(reference, rows, np.r_[source, target], slopes=slopes)
    return reg * (least + 1 - reference.sum())


def by_sparse_rows(seed, margins, base):
    rows = sparse.csr_array(margin_rows(seed.shape, margins))
    targets = np.hstack([own.ravel() / own.sum() for own in margins.values()])
    return ab.minimum_divergence((rows, targets), None, seed.ravel(), base=base)


KINDS = {
    "table": (projections.draw_table, of_table, [ab.fit_table, by_sparse_rows], {"base": "e"}),
    "survey": (projections.draw_survey, of_survey, [ab.calibrate_weights], {"base": "e"}),
    "transport": (projections.draw_transport, of_transport, [ab.entropic_transport], {}),
}


def bounds(solver, given):
    try:
        result = solver(**given)
    except ab.InfeasibleError:
        return math.inf, math.inf
    assert result.converged
    return result.lower, result.upper


@pytest.mark.parametrize("kind", KINDS)
def test_agreement(kind):
    draw, conic, solvers, options = KINDS[kind]
    answers = []
    for seed in SEEDS:
        given, planted = draw(np.random.default_rng(seed), 0.5)
        answers.append(theirs := conic(**given))
        if math.isnan(theirs):
            theirs = math.inf if planted is None else planted
        for solver in solvers:
            expected = pytest.approx((theirs, theirs), AGREEMENT, AGREEMENT)
            assert bounds(solver, {**given, **options}) == expected, seed
    assert np.isinf(answers).sum() >= 15
    assert np.isnan(answers).sum() <= 10
