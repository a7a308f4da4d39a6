"""Putting the labels of any one argument in another order changes no answer."""

import zlib

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bregman_ab import quantum

rng = np.random.default_rng(10)
X, Y, ROWS, LIMITS, ITEMS, PLANE = (
    pd.Index(list(labels), name=name)
    for name, labels in zip("xyrlip", ["abcd", "efg", "hj", "kl", "mno", "uv"], strict=True)
)


def masses(*axes):
    values = rng.dirichlet(3 * np.ones(len(axes[-1])), [len(axis) for axis in axes[:-1]])
    return (pd.Series if len(axes) == 1 else pd.DataFrame)(values, *axes)


def operator(axis=Y):
    root = rng.normal(size=(len(axis),) * 2) + np.eye(len(axis))
    return pd.DataFrame(root @ root.T / (root**2).sum(), axis, axis)


def stack(axis, make):
    return {key: make() for key in axis}


def met(rows, inside):
    if isinstance(rows, dict):
        return rows, pd.Series(
            {key: (row * inside).to_numpy().sum() for key, row in rows.items()}
        ).rename_axis(next(axis.name for axis in (ROWS, LIMITS) if list(axis) == list(rows)))
    return rows, rows @ inside


P, D, W, RHO, COST = masses(X), masses(X, Y), masses(X, Y), operator(), masses(ROWS, X)
EQUAL, LESS = met(masses(ROWS, X), P), met(masses(LIMITS, X), P)
STATES = stack(X, operator)
KRAUS = [
    pd.DataFrame(k, PLANE, Y) for k in np.linalg.qr(rng.normal(size=(4, 3)))[0].reshape(2, 2, 3)
]
FEW = {"max_iter": 2, "tol": 0}


def on_points(source, samples, reproductions, **rest):
    return ab.rate_distortion(source, ab.PointDistortion(samples, reproductions), **rest)


def entropy_minimum(**arguments):
    return ab.minimize(np.log, ab.Simplex(4), **arguments)


# Where there is a start the run is cut short, so that the start shows in the value.
CALLS = {
    "rate": (ab.rate_distortion, dict(source=P, distortion=D, init=masses(Y), beta=9, **FEW)),
    "rate from a conditional": (
        ab.rate_distortion,
        dict(source=P, distortion=D, init=W, beta=9, method="bregman", **FEW),
    ),
    "points": (
        on_points,
        {"source": P, "samples": masses(X, PLANE), "reproductions": masses(Y, PLANE), "beta": 40},
    ),
    "rate curve": (ab.rate_distortion_curve, {"source": P, "distortion": D, "betas": [9, 30]}),
    "rate batch": (
        ab.rate_distortion_batch,
        {
            "sources": masses(ITEMS, X),
            "distortions": stack(ITEMS, lambda: masses(X, Y)),
            "beta": 40 * masses(ITEMS),
        },
    ),
    "capacity": (
        ab.channel_capacity,
        dict(channel=W, cost=COST, max_cost=COST @ P, init=masses(X), method="blahut", **FEW),
    ),
    "capacity curve": (ab.capacity_cost_curve, {"channel": W, "cost": P, "points": 4}),
    "capacity batch": (
        ab.channel_capacity_batch,
        {
            "channels": stack(ITEMS, lambda: masses(X, Y)),
            "cost": P,
            "max_cost": P.min() + 0.1 * masses(ITEMS),
        },
    ),
    "bottleneck": (
        ab.information_bottleneck,
        dict(joint=W, beta=30, init=masses(X, pd.RangeIndex(4)).iloc[:, :], restarts=0, **FEW),
    ),
    "bottleneck curve": (ab.information_bottleneck_curve, {"joint": W, "betas": [50, 200]}),
    "minimize": (entropy_minimum, {"constraints": EQUAL, "at_most": LESS}),
    "divergence": (
        ab.minimum_divergence,
        {"constraints": EQUAL, "reference": masses(X), "at_most": LESS},
    ),
    "divergence with features": (
        ab.minimum_divergence,
        dict(constraints=EQUAL, features=masses(X), reference=masses(X), init=masses(X), **FEW),
    ),
    "table": (ab.fit_table, {"seed": W, "margins": [P, masses(Y)]}),
    "weights": (ab.calibrate_weights, {"covariates": W, "totals": P @ W, "weights": masses(X)}),
    "transport": (
        ab.entropic_transport,
        {"source": P, "target": masses(Y), "cost": D, "reg": 0.1},
    ),
    "mixture": (
        ab.mixture_proportions,
        {"likelihoods": W, "weights": P, "init": masses(Y), "method": "em", **FEW},
    ),
    "free points": (
        on_points,
        {"source": P, "samples": masses(X, PLANE), "reproductions": None, "beta": 90},
    ),
    "unique": (
        ab.unique_information,
        {
            "joint": stack(ROWS, lambda: masses(X, Y)),
            "init": stack(ROWS, lambda: masses(X, Y)),
            **FEW,
        },
    ),
    "unique batch": (
        ab.unique_information_batch,
        {"joints": stack(ITEMS, lambda: stack(ROWS, lambda: masses(X, Y)))},
    ),
    "key rate": (
        quantum.key_rate,
        {
            "kraus": KRAUS,
            "pinching": [pd.DataFrame(np.diag(k), PLANE, PLANE) for k in np.eye(2)],
            "constraints": met(stack(ROWS, operator), RHO),
            "init": operator(),
            **FEW,
        },
    ),
    "tomography": (
        quantum.tomography,
        {"effects": STATES, "counts": P, "outcomes": "all", "init": operator(), **FEW},
    ),
    "cq": (quantum.cq_capacity, {"states": STATES, "cost": COST, "max_cost": COST @ P}),
    "ea": (quantum.ea_capacity, {"kraus": KRAUS, "hamiltonian": RHO, "max_energy": 0.2}),
    "coherent": (quantum.coherent_information, dict(kraus=KRAUS, init=RHO, restarts=0, **FEW)),
    "quantum rate": (quantum.rate_distortion, dict(rho=RHO, beta=3, init=operator(), **FEW)),
    "quantum curve": (quantum.rate_distortion_curve, {"rho": RHO, "betas": [1, 3]}),
    "quantum divergence": (
        quantum.minimum_divergence,
        {
            "constraints": met(stack(ROWS, operator), RHO),
            "reference": operator(),
            "at_most": met(stack(LIMITS, operator), RHO),
        },
    ),
    "pauli tomography": (
        quantum.pauli_tomography,
        {"counts": masses(pd.Index(list("XYZ"), name="basis"), pd.Index(list("01"), name="bit"))},
    ),
    "quantum bottleneck": (
        quantum.information_bottleneck,
        {"source": P, "states": STATES, "beta": 9, "dimension": 2, "restarts": 8},
    ),
}


def reordered(value, rng, kind):
    def order(length):
        return np.roll(np.arange(length), rng.integers(1, length))

    if isinstance(value, list | tuple):
        return type(value)(reordered(part, rng, kind) for part in value)
    if isinstance(value, dict):
        keys = list(value)
        return {keys[k]: reordered(value[keys[k]], rng, kind) for k in order(len(keys))}
    if not hasattr(value, "iloc"):
        return value
    value = value.iloc[tuple(map(order, value.shape))]
    if kind == "dict":
        return value.to_dict() if value.ndim == 1 else value.to_dict("index")
    if kind == "xarray" and len({axis.name for axis in value.axes}) == value.ndim:
        return xr.DataArray(value)
    return value


def answer(result):
    return np.sort(
        np.ravel(
            result.value
            if hasattr(result, "value")
            else next(
                getattr(result, name)
                for name in ("values", "rates", "capacities")
                if hasattr(result, name)
            )
        )
    )


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning", "ignore:.*sorted keys")
@pytest.mark.parametrize("kind", ["pandas", "xarray", "dict"])
@pytest.mark.parametrize(
    ("call", "name"),
    [
        (call, name)
        for call, (_, arguments) in CALLS.items()
        for name, value in arguments.items()
        if hasattr(value, "iloc") or (isinstance(value, dict | tuple | list) and name != "betas")
    ],
)
def test_the_order_of_labels_does_not_matter(call, name, kind):
    function, arguments = CALLS[call]
    own = np.random.default_rng(zlib.crc32(f"{call} {name} {kind}".encode()))
    found = function(**{**arguments, name: reordered(arguments[name], own, kind)})
    np.testing.assert_allclose(answer(found), answer(function(**arguments)), atol=2e-9, rtol=0)


def test_every_public_solver_is_covered():
    solvers = {
        value
        for module in (ab, quantum)
        for value in map(vars(module).get, module.__all__)
        if callable(value) and not isinstance(value, type)
    }
    covered = {function for function, _ in CALLS.values()}
    assert solvers - covered == {ab.minimize, ab.dual_basis, ab.instruction_set}


def test_the_dual_basis_aligns_its_source():
    source = P * [1, 0, 1, 1]
    found, expected = (ab.dual_basis(D, given) for given in (source[::-1], source))
    assert [found[k] for k in range(len(found))] == [expected[k] for k in range(len(expected))]
