"""A check that needs no oracle: the same problem, posed another way, has an overlapping interval.

Each change takes a solver's arguments, alters them in place and returns a `Relation`, or None if it
does not apply to them. The twin of a problem that is not convex starts from the first answer, and
must do as well.
"""

import inspect
import warnings
from dataclasses import dataclass, replace

import bregman_ab as ab
import numpy as np
from bregman_ab import channels, quantum

EPSILON = np.finfo(float).eps
# Beside the value: the rounding of a twin with the same numbers, and of one with rounded numbers.
SAME, ROUNDED = 1e-12, 1e-8


@dataclass
class Relation:
    """The twin's optimum is `scale * optimum + offset`, to within `slack` of `size` or itself."""

    scale: float = 1.0
    offset: float = 0.0
    slack: float = ROUNDED
    size: float = 1.0


# For each solver, each set of symbols: the arguments that run along it, and on which axis. A
# repeated symbol shares the weight of those marked with a power.
SOURCE, OUTPUTS = {"source": (0, 1), "distortion": (0, 0)}, {"distortion": (1, 0)}
SYMBOLS = {
    ab.rate_distortion: [SOURCE, OUTPUTS],
    ab.channel_capacity: [{"channel": (0, 0), "cost": (-1, 0)}, {"channel": (1, 1)}],
    ab.mixture_proportions: [{"likelihoods": (0, 0), "weights": (0, 1)}, {"likelihoods": (1, 0)}],
    ab.unique_information: [{"joint": (1, 1)}, {"joint": (2, 1)}],
    quantum.cq_capacity: [{"states": (0, 0), "cost": (-1, 0)}],
    quantum.ea_capacity: [{"kraus": (0, 0.5)}],
    quantum.key_rate: [{"kraus": (0, 0.5)}],
    quantum.tomography: [{"effects": (0, 0), "counts": (0, 1)}],
}
TABLES = ("channel", "likelihoods", "joint", "effects", "kraus", "states")
# Arguments that are normalised, and functions with the limits on their means.
WEIGHTS = ("source", "weights", "joint", "counts")
LIMITED = {
    "cost": ["max_cost"],
    "hamiltonian": ["max_energy"],
    "distortion": ["max_distortion", "exact_distortion"],
    "observable": ["max_distortion"],
}


def parts(given, name):
    """Return an argument as an array, with what puts a changed one back."""
    value = given.get(name)
    if isinstance(value, ab.PointDistortion):
        return value.samples, lambda new: given.update({name: replace(value, samples=new)})
    if isinstance(value, channels.Constellation):
        return value.points, lambda new: given.update({name: replace(value, points=new)})
    if not isinstance(value, np.ndarray | list):
        return None, None
    return np.asarray(value), lambda new: given.update({name: new})


def reindexed(rng, solver, given, repeats):
    def order(size):
        return np.append(np.arange(size), rng.integers(size)) if repeats else rng.permutation(size)

    pairs = [name for name in ("constraints", "at_most") if len((given.get(name) or [[]])[0])]
    choices = [*SYMBOLS.get(solver, []), *pairs]
    if not choices:
        return None
    chosen = choices[rng.integers(len(choices))]
    if isinstance(chosen, str):
        places = order(len(given[chosen][0]))
        given[chosen] = tuple(np.asarray(part)[places] for part in given[chosen])
        return Relation(slack=SAME)
    found = {name: parts(given, name) for name in chosen if given.get(name) is not None}
    if any(values is None or values.ndim <= chosen[name][0] for name, (values, _) in found.items()):
        return None
    if isinstance(given.get("distortion"), ab.PointDistortion) and chosen is OUTPUTS:
        return None
    places = None
    for name, (values, put) in found.items():
        axis, power = chosen[name]
        places = order(values.shape[axis]) if places is None else places
        shares = np.bincount(places)[places] ** -float(power)
        put(
            np.moveaxis(
                np.moveaxis(values, axis, -1)[..., places] * (shares if power else 1), -1, axis
            )
        )
    # Sharing a Kraus operator's weight rounds it.
    return Relation(slack=ROUNDED if "kraus" in chosen else SAME)


def permutation(rng, solver, given):
    return reindexed(rng, solver, given, False)


def repeated_symbol(rng, solver, given):
    # Where all outcomes are listed, a repeated effect is a longer exposure.
    return None if given.get("outcomes") == "all" else reindexed(rng, solver, given, True)


def ulps(rng, values):
    """Move each number by up to two roundings. A stack of Hermitian matrices stays so."""
    noise = rng.integers(-2, 3, np.shape(values))
    if noise.ndim > 1 and np.array_equal(values, np.conj(values).swapaxes(-1, -2)):
        noise = np.triu(noise) + np.triu(noise, 1).swapaxes(-1, -2)
    return values * (1 + EPSILON * noise)


def nudge(rng, solver, given):
    for name, value in given.items():
        if name in ("constraints", "at_most") and value is not None:
            given[name] = tuple(ulps(rng, np.asarray(part)) for part in value)
        elif isinstance(value, channels.Gaussian):
            given[name] = channels.Gaussian(*ulps(rng, np.array([value.amplitude, value.sigma])))
        elif isinstance(value, channels.Poisson):
            given[name] = channels.Poisson(*ulps(rng, np.array([value.peak, value.dark])))
        elif isinstance(value, channels.Constellation):
            given[name] = replace(value, points=ulps(rng, value.points))
        elif name in ("max_cost", "max_energy", "beta") and value is not None:
            given[name] = ulps(rng, value)
        elif name in (*LIMITED, *TABLES) and isinstance(value, np.ndarray | list):
            given[name] = ulps(rng, np.asarray(value))
    return Relation(size=size_of_distortion(given))


def size_of_distortion(given):
    """With a limit on the rate, the value is a distortion and rounds as those do."""
    if given.get("max_rate") is None:
        return 1.0
    distortion = given["distortion"]
    if isinstance(distortion, ab.PointDistortion):
        return float(np.ptp(distortion.samples)) ** 2
    return abs(distortion[np.isfinite(distortion)]).max()


def rescaled(given, factor, *names):
    for name in names:
        if given.get(name) is not None:
            given[name] = np.multiply(given[name], factor)


def change_of_units(rng, solver, given):
    factor, relation = 10 ** rng.uniform(-3, 3), Relation(size=size_of_distortion(given))
    law, distortion = given.get("channel"), given.get("distortion")
    for name in ("constraints", "at_most"):
        if given.get(name) is not None:
            given[name] = tuple(np.multiply(part, factor) for part in given[name])
    # A power of two, because the weights fix the ends of a curve to the last digit.
    rescaled(given, 2.0 ** rng.integers(20), *WEIGHTS)
    if isinstance(distortion, ab.PointDistortion):
        root = 2.0 ** rng.integers(-20, 20)
        others = None if distortion.reproductions is None else distortion.reproductions * root
        given["distortion"] = replace(
            distortion, samples=distortion.samples * root, reproductions=others
        )
        factor = root**2 if distortion.metric == "squared_error" else root
        rescaled(given, factor, "max_distortion")
    elif isinstance(law, channels.Gaussian):
        given["channel"] = channels.Gaussian(law.amplitude * factor, law.sigma * factor)
        rescaled(given, factor**2, "max_cost")
    elif isinstance(law, channels.Constellation):
        given["channel"] = channels.Constellation(law.points * factor, law.sigma * factor)
        rescaled(given, factor**2, "max_cost")
    elif isinstance(law, channels.Family):
        given["channel"] = channels.Family(
            lambda x: law.pmf(min(max(x / factor, law.low), law.high)),
            law.low * factor,
            law.high * factor,
        )
        rescaled(given, factor, "max_cost")
    elif solver is ab.mixture_proportions and not given.get("log"):
        rescaled(given, factor, "likelihoods")
        relation.offset = np.log(factor)
    else:
        for name in filter(lambda name: given.get(name) is not None, LIMITED):
            rescaled(given, factor, name, *LIMITED[name])
    if distortion is not None or given.get("observable") is not None:
        rescaled(given, 1 / factor, "beta")
        relation.scale = factor if given.get("max_rate") is not None else 1.0
    relation.size *= relation.scale
    return relation


def shift(rng, solver, given):
    distortion = given.get("distortion")
    if isinstance(distortion, ab.PointDistortion):
        return far_from_zero(rng, given, distortion)
    relation, by = None, rng.uniform(-3, 3)
    for name in ("constraints", "at_most"):
        if len((given.get(name) or [[]])[0]):
            rows, sides = map(np.asarray, given[name])
            steps = by * abs(rows).reshape(len(rows), -1).max(axis=1)
            unit = np.eye(rows.shape[-1]) if rows.ndim == 3 else np.ones(rows.shape[-1])
            given[name], relation = (
                (rows + np.multiply.outer(steps, unit), sides + steps),
                Relation(),
            )
    for name in filter(lambda name: given.get(name) is not None, LIMITED):
        values = np.asarray(given[name])
        sizes = abs(np.where(np.isfinite(values), values, 0))
        # Away from zero, so that no digits cancel and leave only their rounding.
        step = abs(by) * (sizes.max(axis=-1) if name == "cost" else sizes.max())
        step = step * np.where(
            (values < 0).any(axis=-1 if name == "cost" else None), -2 - 2 / abs(by), 1
        )
        unit = np.eye(len(values)) if name in ("hamiltonian", "observable") else 1
        given[name] = values + (step[..., None] if name == "cost" else step * unit)
        for limit in filter(lambda limit: given.get(limit) is not None, LIMITED[name]):
            given[limit] = given[limit] + step
        weight = 1 if given.get("max_rate") is not None else given.get("beta") or 0
        relation = Relation(offset=float(weight * np.sum(step)), size=size_of_distortion(given))
    if given.get("log"):
        given["likelihoods"], relation = given["likelihoods"] + 100 * by, Relation(offset=100 * by)
    return relation


def far_from_zero(rng, given, points):
    """Move whole numbers as far as timestamps lie. Nothing is rounded, so nothing may change."""
    if points.samples.dtype.kind != "i":
        return None
    step = int(rng.choice([17 * 10**8, 17 * 10**14, 17 * 10**17]))
    others = None if points.reproductions is None else points.reproductions + step
    given["distortion"] = replace(points, samples=points.samples + step, reproductions=others)
    return Relation(slack=SAME, size=size_of_distortion(given))


def rounding_of_an_end(distortion):
    """Near an end, a rounding r moves the rate by about r / g log(g / r); g is the least gap."""
    values = np.sort(np.where(np.isfinite(distortion), distortion, np.nan), axis=1)
    rounding, gaps = 8 * EPSILON * np.nanmax(abs(values)), np.diff(values, axis=1)
    # Gaps that are themselves rounding must count as none.
    return 40 * rounding / gaps[gaps > 1e6 * rounding].min(initial=np.inf)


CHANGES = [shift, change_of_units, permutation, repeated_symbol, nudge]


def twinned(rng, solver, *arguments, **keywords):
    """Solve, and check the answer against that of a twin. No number is drawn from `rng` itself."""
    result, own = solver(*arguments, **keywords), rng.spawn(1)[0]
    is_convex = np.isfinite([result.lower, result.upper]).all() or result.status != "stationary"
    for change in own.permutation(CHANGES if is_convex else [change_of_units, nudge]):
        given = dict(inspect.signature(solver).bind(*arguments, **keywords).arguments)
        if (relation := change(own, solver, given)) is not None:
            break
    if not is_convex and "distortion" not in given:
        given["init"] = result
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.ConvergenceWarning)
        twin = solver(**given)
    lower, value, upper = (
        relation.scale * number + relation.offset
        for number in (result.lower, result.value, result.upper)
    )
    slack, evidence = relation.slack * (relation.size + abs(value)), (change.__name__, result, twin)
    if relation.slack == ROUNDED and isinstance(given.get("distortion"), np.ndarray):
        slack += rounding_of_an_end(given["distortion"])
    assert twin.lower <= upper + slack, evidence
    assert lower - slack <= twin.upper, evidence
    if "init" in given:
        worse = twin.value - value if np.isfinite(upper) else value - twin.value
        assert worse <= 100 * slack * (1 + given.get("beta", 0)), evidence
    return result
