"""The general solver, with an objective written in NumPy."""

import bregman_ab as ab
import cvxpy as cp
import numpy as np
import problems
from scipy import sparse


def clarabel(joint):
    """Return the solver's own time on min -H(S|X,Y) under two pair marginals, and that minimum."""
    (rows, targets), size = problems.pair_marginals(joint), len(joint)
    # The totals are unknowns of their own, which keeps Clarabel's matrix sparse.
    cells, totals = cp.Variable(joint.size), cp.Variable(size * size)
    summing = sparse.kron(np.ones((1, size)), sparse.eye(size * size), format="csr")
    objective = cp.sum(cp.rel_entr(cells, summing.T @ totals))
    problem = cp.Problem(
        cp.Minimize(objective), [rows @ cells == targets, summing @ cells == totals]
    )
    problem.solve(solver="CLARABEL")
    return problem.solver_stats.solve_time, problem.value


def test_conditional_information_under_pair_marginals(compare):
    joint = problems.random_joint(8)
    constraints = problems.pair_marginals(joint)

    def omega(cells):
        table = cells.reshape(len(joint), -1)
        return np.log(table / table.sum(axis=0)).ravel()

    result = compare.ours(
        "Least I(S;X\\|Y) through `minimize`, 8x8x8",
        lambda: ab.minimize(omega, ab.Simplex(joint.size), constraints, convex=True),
    )
    seconds, value = min(clarabel(joint) for _ in range(5))
    compare.beside("Clarabel", seconds, 1 / 4, (result.gap, abs(value - result.value)))
