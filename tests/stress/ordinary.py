"""Tables, surveys and transport as their users have them: in narrow types, weighted and sparse.

Every one of these problems is well posed, so nearly all of each family must converge.
"""

import itertools
import math

import bregman_ab as ab
import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from .projections import additive, judge, margin

TOL = 1e-6


def whole_table(rng):
    shape = tuple(rng.integers(2, 7, rng.integers(2, 4)))
    counts = rng.poisson(rng.choice([0.5, 3, 8]), shape) + (np.indices(shape).sum(axis=0) == 0)
    seed = rng.integers(1, 2000, shape) * ((counts > 0) | (rng.random(shape) < 0.7))
    kept = itertools.combinations(range(len(shape)), rng.integers(1, len(shape)))
    return ab.fit_table, {"seed": seed, "margins": {axes: margin(counts, axes) for axes in kept}}


def whole_survey(rng):
    """A column such as a year varies by little beside its size, and so looks like a constant."""
    units = rng.integers(12, 60)
    offsets = rng.choice([0, 0, 1000, 2000], rng.integers(1, 4))
    columns = offsets + rng.integers(0, rng.choice([3, 9, 40]), (units, len(offsets)))
    # The last unit lies among the others, and is the target.
    columns[1], columns[0] = columns[-1] + 1, columns[-1] - 1
    return ab.calibrate_weights, {"covariates": columns[:-1], "means": columns[-1]}


def whole_transport(rng):
    side = rng.choice([3, 6, 17])
    pixels = np.indices((side, side)).reshape(2, -1).T
    source, target = rng.integers(0, 256, (2, side * side)) + np.eye(2, side * side)
    reg = 10 ** rng.uniform(-0.7, 1)
    given = {"source": source, "target": target, "cost": ab.PointDistortion(pixels, pixels)}
    return lambda **own: ab.entropic_transport(**own, reg=reg), given


def whole_costs(rng):
    size = rng.integers(3, 9)
    channel, cost = rng.dirichlet(np.ones(5), size), rng.choice([0, 2000]) + rng.permutation(size)
    given = {"cost": cost, "max_cost": cost.min() + rng.integers(size)}
    return lambda **own: ab.channel_capacity(channel, **own), given


def whole_limits(rng):
    row = rng.choice([0, 2000]) + rng.permutation(rng.integers(3, 9))
    name, reference = rng.choice(["constraints", "at_most"]), rng.dirichlet(np.ones(len(row)))

    def solve(row, side, **own):
        return ab.minimum_divergence(
            **{"constraints": None, name: (row, side)}, reference=reference, **own
        )

    return solve, {"row": row[None], "side": rng.choice(row, 1)}


def converted(rng, given, kinds):
    """Give each array one of the types."""
    if isinstance(given, dict):
        return {key: converted(rng, own, kinds) for key, own in given.items()}
    if not isinstance(given, np.ndarray | np.generic):
        return given
    return given.astype(kinds[rng.integers(len(kinds))])


def narrow_twins(rng):
    """Whole numbers up to 2,048 are exact in every type, so the type must change nothing."""
    draws = [whole_table, whole_survey, whole_transport, whole_costs, whole_limits]
    solve, given = draws[rng.integers(len(draws))](rng)
    wide = solve(**converted(rng, given, [float]), tol=TOL)
    narrow = solve(**converted(rng, given, [np.float16, np.float32, np.float32, float]), tol=TOL)
    assert (narrow.lower, narrow.value, narrow.upper) == (wide.lower, wide.value, wide.upper)
    return narrow.converged


def staircase(rng, size):
    """Return a seed whose blocks lie on and above a diagonal, and the cells on that diagonal."""
    blocks = rng.choice([size, max(size // 3, 1), 2])
    rows, columns = (
        np.sort(np.r_[:blocks, rng.integers(blocks, size=size - blocks)]) for _ in "rc"
    )
    above = columns - rows[:, None]
    is_stored = (above > 0) & (above <= rng.choice([1, 3, size]))
    is_stored &= rng.random(above.shape) < rng.choice([0.3, 1])
    return (is_stored | (above == 0)) * np.exp(
        rng.choice([0, 1]) * rng.normal(size=above.shape)
    ), above == 0


def draw_sparse_table(rng):
    """The seed is zero where a sum of one term for each margin is positive, and the fit is zero
    where that sum is negative. So the margins force those zeros."""
    if rng.random() < 0.5:
        kept, (seed, is_used) = [(0,), (1,)], staircase(rng, rng.integers(3, 70))
    else:
        shape = tuple(rng.integers(3, 8, rng.integers(3, 5)))
        kept = list(itertools.combinations(range(len(shape)), rng.integers(2, len(shape))))
        exposing = additive(shape, kept, lambda own: rng.integers(-1, 2, own))
        chance = rng.choice([0, 0.2])
        is_emptied = additive(
            shape, kept, lambda own: (draw := rng.random(own)) < min(chance, draw.flat[0])
        )
        exposing -= exposing.flat[0]
        seed = (exposing <= 0) * np.exp(rng.normal(size=shape))
        is_used = (exposing == 0) & (is_emptied == 0)
    spread = rng.choice([0, 1, 2])
    scores = spread * additive(seed.shape, kept, lambda own: rng.normal(size=own))
    best = seed * np.exp(scores) * is_used
    best /= best.sum()
    truth = math.fsum(rel_entr(best, seed / seed.sum()).flat)
    return {"seed": seed, "margins": {axes: margin(best, axes) for axes in kept}}, truth


def in_either_form(rng, seed):
    return sparse.coo_array(seed) if rng.random() < 0.5 else seed


def log_linear_model(rng):
    """The counts are a table with the margins, and the fit has more entropy than any other."""
    shape = tuple(rng.integers(3, 8, rng.integers(3, 5)))
    kept = list(itertools.combinations(range(len(shape)), len(shape) - 1))
    counts = rng.poisson(10 ** rng.uniform(-1.5, 0), shape) + (np.indices(shape).sum(axis=0) == 0)
    counts = counts * np.exp(
        rng.choice([0, 2]) * additive(shape, kept[:2], lambda own: rng.normal(size=own))
    )
    result = ab.fit_table(None, {axes: margin(counts, axes) for axes in kept}, base="e", tol=TOL)
    of_counts, of_fit = (
        math.fsum(rel_entr(own / counts.sum(), 1 / own.size).flat) for own in (counts, result.table)
    )
    assert result.lower <= of_counts + 1e-14
    if result.converged:
        assert result.lower - 1e-12 <= of_fit <= result.upper + 1e-12
        assert (
            max(abs(margin(result.table - counts, axes)).max() for axes in kept)
            <= 1e-10 * counts.sum()
        )
    return result.converged


def conflict_on_a_staircase(rng):
    """Mass in a cell below the diagonal blocks gives margins that no table with these zeros has."""
    seed, is_used = staircase(rng, rng.integers(3, 120))
    counts = seed * is_used
    below = np.argwhere(np.logical_or.accumulate(is_used, axis=1) == 0)
    if len(below) == 0:
        return None
    counts[tuple(rng.choice(below))] = 10 ** rng.uniform(-5, 0)
    given = {"seed": in_either_form(rng, seed), "margins": [counts.sum(1), counts.sum(0)]}
    return judge(rng, ab.fit_table, given, None)


def sparse_tables(rng):
    if (kind := rng.random()) < 0.4:
        return log_linear_model(rng) if kind < 0.3 else conflict_on_a_staircase(rng)
    given, truth = draw_sparse_table(rng)
    given["seed"] = in_either_form(rng, given["seed"])
    return judge(rng, ab.fit_table, given, truth, base="e", tol=TOL)


def rounded_margins(rng):
    """Margins that were rounded to single precision conflict, but by no more than that explains."""
    given, truth = draw_sparse_table(rng)
    margins = converted(rng, given["margins"], [np.float32, np.float32, float])
    try:
        result = ab.fit_table(in_either_form(rng, given["seed"]), margins, base="e", tol=TOL)
    except ab.InfeasibleError:
        # The conflict is real, so this is no false answer.
        return False
    total = result.table.sum()
    for axes, wanted in margins.items() if result.converged else ():
        share = 1e-10 if wanted.dtype == float else 1e-5
        assert (abs(margin(result.table, axes) - wanted) <= share * (wanted + 1e-4 * total)).all()
    assert not result.converged or abs(result.value - truth) <= 1e-4
    return result.converged


def draw_points(rng, count, dimension, tail):
    points = rng.standard_t(tail, (count, dimension)) + rng.choice([0, 0, 3])
    weights = [
        np.ones(count),
        rng.random(count),
        rng.lognormal(0, rng.choice([3, 10]), count),
        rng.integers(9, size=count),
    ]
    weights = weights[rng.integers(len(weights))] + np.eye(1, count)[0]
    return points, weights / weights.sum()


def least_cost_on_a_line(here, source, there, target):
    """Under a convex cost, equal quantiles are paired."""
    sides = [
        (own[order := own.argsort()], masses[order].astype(np.longdouble).cumsum())
        for own, masses in ((here, source), (there, target))
    ]
    sides = [(own, sums / sums[-1]) for own, sums in sides]
    ends = np.sort(np.r_[sides[0][1], sides[1][1]])
    first, second = (own[np.searchsorted(sums, ends)] for own, sums in sides)
    return float(np.diff(ends, prepend=0) @ (first - second) ** 2)


def weighted_points(rng):
    """Some points are far out, and some runs start from the answer to another problem."""
    dimension, tail = rng.choice([1, 2, 3]), rng.choice([1, 2, 30])
    (here, source), (there, target) = (
        draw_points(rng, rng.integers(2, 110), dimension, tail) for _ in "st"
    )
    cost = ((here[:, None] - there) ** 2).sum(axis=2)
    size = source @ cost @ target
    reg, init = size * 10 ** rng.uniform(-9, 3), None
    if rng.random() < 0.25:
        moved = there + 10 ** rng.uniform(-3, 2) * (rng.random(there.shape) < rng.choice([0.02, 1]))
        init = ab.entropic_transport(
            source, target, ab.PointDistortion(here, moved), reg * rng.choice([1, 10])
        )
    result = ab.entropic_transport(
        source, target, ab.PointDistortion(here, there), reg, tol=TOL * max(size, 1), init=init
    )
    plan, slack = result.plan, 1e-13 * (size + 10 * reg)
    np.testing.assert_allclose(
        np.r_[plan.sum(axis=1), plan.sum(axis=0)], np.r_[source, target], atol=1e-11
    )
    attained = math.fsum((plan * cost).flat) + reg * math.fsum(
        rel_entr(plan, np.outer(source, target)).flat
    )
    assert result.lower - slack <= attained <= result.upper + slack, (result, attained)
    if dimension == 1:
        least = least_cost_on_a_line(here[:, 0], source, there[:, 0], target)
        assert least <= result.upper + slack, (result, least)
        assert result.lower - slack <= least + reg * np.log(len(source)), (result, least)
    return result.converged


def large_costs(rng):
    """A large cost stands for a forbidden pair, where the pairs that are allowed leave a plan."""
    size, reg = rng.integers(3, 50), 10 ** rng.uniform(-4, 0)
    offsets = np.subtract.outer(*[np.arange(size) // rng.choice([1, 1, 5])] * 2)
    is_allowed = [
        abs(offsets) < 2,
        offsets == 0,
        offsets >= 0,
        (offsets == 0) | (rng.random(offsets.shape) < 0.2),
    ][rng.integers(4)]
    flows = (
        rng.integers(1, 20, offsets.shape)
        * is_allowed
        * (1 if rng.random() < 0.7 else offsets == 0)
    )
    cost, large = (
        rng.random(offsets.shape),
        10 ** rng.choice([rng.uniform(4, 16), rng.uniform(16, 300)]),
    )
    forbidden, result = (
        ab.entropic_transport(
            flows.sum(axis=1), flows.sum(axis=0), np.where(is_allowed, cost, own), reg, tol=TOL
        )
        for own in (np.inf, large)
    )
    assert max(result.lower, forbidden.lower) <= min(result.upper, forbidden.upper), (
        result,
        forbidden,
    )
    return result.converged and forbidden.converged


KINDS = [narrow_twins, rounded_margins, sparse_tables, weighted_points, large_costs]
