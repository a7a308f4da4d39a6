"""Rate-distortion to a gap of 1e-9."""

import bregman_ab as ab
import cvxpy as cp
import mixture_loops
import numpy as np
import oracles
import problems
import pytest
from scipy.sparse import csr_array

# Slopes in nats, for rates from about one to four bits.
POINTS = [("photograph", 0.001), ("photograph", 0.1), ("laplacian", 10)]


def clarabel(source, distortion, beta, cutoff):
    """Return the solver's own time on max sum p log(K q), and the gap that its q proves."""
    kernel = np.exp(-beta * distortion)
    output = cp.Variable(kernel.shape[1], nonneg=True)
    objective = source @ cp.log(csr_array(np.where(kernel < cutoff, 0, kernel)) @ output)
    problem = cp.Problem(cp.Maximize(objective), [cp.sum(output) == 1])
    problem.solve(solver="CLARABEL")
    found = output.value.clip(0) / output.value.clip(0).sum()
    return problem.solver_stats.solve_time, np.log(((source / (kernel @ found)) @ kernel).max())


def by_interior_point(compare, kernel, source):
    used = kernel[source > 0], source[source > 0]
    return compare.time_loop(lambda: mixture_loops.interior_point(*used))


@pytest.mark.parametrize(("name", "beta"), POINTS)
def test_fixed_slope(compare, name, beta):
    problem = getattr(problems, name)()
    result = compare.ours(
        f"Rate-distortion, {name}, beta {beta}",
        lambda: ab.rate_distortion(*problem, beta=beta, base="e"),
    )
    lower, upper = oracles.rate_distortion_bounds(*problem, result, beta=beta)
    # The peers get K with its negligible entries or without, whichever is quicker.
    seconds, gap = min(clarabel(*problem, beta, cutoff) for cutoff in (0, 1e-14) * 2)
    compare.beside("Clarabel", seconds, 15, (abs(upper - lower), gap))
    kernel = np.exp(-beta * problem[1])
    kernel[kernel < 1e-14] = 0
    seconds, gap = min(
        by_interior_point(compare, own, problem[0]) for own in (kernel, csr_array(kernel))
    )
    compare.beside("interior point in NumPy", seconds, None, (abs(upper - lower), gap))


@pytest.mark.parametrize(("name", "beta"), POINTS)
def test_target_distortion(compare, name, beta):
    problem = getattr(problems, name)()
    fixed = ab.rate_distortion(*problem, beta=beta, base="e")
    result = compare.ours(
        f"Rate-distortion, {name}, D {fixed.distortion:.3g}",
        lambda: ab.rate_distortion(*problem, max_distortion=fixed.distortion, base="e"),
    )
    seconds, _ = compare.time(lambda: ab.rate_distortion(*problem, beta=beta, base="e"))
    compare.beside_yardstick("ours at that beta", seconds, 1 / 3, (result.gap, fixed.gap))


@pytest.mark.parametrize("name", ["photograph", "gaussian", "laplacian"])
def test_curve(compare, name):
    problem = getattr(problems, name)()
    curve = compare.ours(f"50-point curve, {name}", lambda: ab.rate_distortion_curve(*problem))
    compare.alone(curve.gaps.max())


@pytest.mark.parametrize(("form", "beta"), [("points", 0.05), ("a matrix", 0.5)])
def test_twelve_bits(compare, form, beta):
    source, levels = problems.twelve_bits()
    matrix = (levels[:, None] - levels) ** 2
    given = matrix if form == "a matrix" else ab.PointDistortion(levels, levels)
    result = compare.ours(
        f"Rate-distortion, 4,096 levels from {form}, beta {beta}",
        lambda: ab.rate_distortion(source, given, beta=beta, base="e"),
    )
    seconds, gap = min(clarabel(source, matrix, beta, 1e-14) for _ in range(2))
    compare.beside("Clarabel", seconds, 2 if given is matrix else 5, (result.gap, gap))
    kernel = csr_array(np.where(beta * matrix < 32, np.exp(-beta * matrix), 0))
    seconds, gap = by_interior_point(compare, kernel, source)
    compare.beside("interior point in NumPy", seconds, None, (result.gap, gap))


@pytest.mark.parametrize(
    ("name", "problem", "limit"),
    [
        ("4,096 levels", problems.twelve_bits, 10),
        ("Gaussian on 64x64", problems.gaussian_plane, 0.05),
    ],
)
def test_many_points_at_a_target(compare, name, problem, limit):
    source, points = problem()
    result = compare.ours(
        f"Rate-distortion, {name}, D {limit}",
        lambda: ab.rate_distortion(
            source, ab.PointDistortion(points, points), max_distortion=limit
        ),
    )
    compare.alone(result.gap)


@pytest.mark.parametrize("size", [128, 256])
def test_the_papers_thesis(compare, size):
    def solve(method):
        return ab.rate_distortion(*problem, max_distortion=0.15, tol=1e-6, method=method)

    problem = problems.random_source(size, size)
    result = compare.ours(
        f"`bregman` to 1e-6, random {size}x{size}, D 0.15", lambda: solve("bregman")
    )
    seconds, theirs = compare.time(lambda: solve("em"))
    compare.beside_yardstick("our `em`", seconds, 3, (result.gap, theirs.gap))
