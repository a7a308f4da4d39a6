"""Unique information, key rates and tomography."""

import bregman_ab as ab
import dit
import likeliest_state
import numpy as np
import problems
import pytest
import qics
from conftest import on_its_best_threads
from dit.pid import PID_BROJA
from oracles import maps, qics_models
from test_engine_speed import clarabel


@pytest.mark.parametrize(("size", "target"), [(8, 10), (12, 30)])
def test_unique_information(compare, size, target):
    joint = problems.random_joint(size)
    result = compare.ours(
        f"Unique information, {size}x{size}x{size}", lambda: ab.unique_information(joint, base="e")
    )
    seconds, value = min(clarabel(joint) for _ in range(3))
    pair = joint.sum(axis=1)
    entropy = -(pair * np.log(pair / pair.sum(axis=0))).sum()
    compare.beside("Clarabel", seconds, target, (result.gap, abs(entropy + value - result.value)))


def test_dits_decomposition(compare):
    joint = dit.Distribution.from_ndarray(problems.random_joint(5))

    def unique():
        return PID_BROJA(joint, [(1,), (2,)], (0,)).get_pi(((1,),))

    with ab.compat.installed():
        ours = compare.ours("dit's BROJA after `install()`, 5x5x5", unique)
    compare.function = None
    seconds, theirs = compare.time(unique)
    compare.beside("dit", seconds, 200, (None, abs(theirs - ours)))


def modulated(cutoff):
    """Return a protocol of four coherent signals, with a key from the measured phase."""
    from scipy.special import gamma

    numbers, quarter = np.arange(cutoff + 1), np.pi / 2 * np.arange(4)
    steps, roots = numbers[:, None] - numbers, np.sqrt(gamma(numbers + 1))
    radial = gamma((numbers[:, None] + numbers) / 2 + 1) / np.outer(roots, roots)
    values, vectors = np.linalg.eigh(
        radial * np.sinc(steps / 4) / 4 * np.exp(1j * steps * quarter[:, None, None])
    )
    kraus = np.vstack(
        [
            np.kron(np.eye(4), (own * sizes**0.5) @ own.conj().T)
            for sizes, own in zip(values, vectors, strict=True)
        ]
    )
    signals = ((0.35 * np.exp(1j * quarter[:, None])) ** numbers / roots).ravel()
    state = 0.98 * np.outer(signals, signals.conj()) / (abs(signals) ** 2).sum() + 0.02 * np.eye(
        len(signals)
    ) / len(signals)
    lower, units = np.diag(numbers[1:] ** 0.5, 1), np.eye(16).reshape(16, 4, 4)
    moments = [
        lower + lower.T,
        1j * (lower - lower.T),
        lower.T @ lower,
        lower @ lower + lower.T @ lower.T,
    ]
    local = [(1 + 1j) * unit + (1 - 1j) * unit.T for unit in units]
    observables = np.array(
        [np.kron(own, np.eye(cutoff + 1)) for own in local]
        + [np.kron(np.diag(row), moment) for row in np.eye(4) for moment in moments]
    )
    key = [np.kron(np.diag(row), np.eye(len(signals))) for row in np.eye(4)]
    return [kraus], key, (observables, np.einsum("kij,ji->k", observables, state).real)


def by_qics(kraus, key, constraints):
    rows = np.array([np.append(0, qics_models.vec(own)) for own in constraints[0]])
    cone = qics.cones.QuantKeyDist(list(np.asarray(kraus, complex)), list(key), iscomplex=True)
    found = qics_models.solve(np.eye(rows.shape[1])[0], (rows, constraints[1]), [cone])
    return found["solve_time"], found["p_obj"]


@pytest.mark.parametrize("cutoff", [4, 8])
def test_key_rate(compare, cutoff):
    problem = modulated(cutoff)
    result = compare.ours(
        f"Key rate, four signals, dimension {4 * cutoff + 4}",
        lambda: ab.quantum.key_rate(*problem, base="e", tol=1e-8),
    )
    by_qics(*modulated(2))
    seconds, value = on_its_best_threads(lambda: by_qics(*problem))
    compare.beside("QICS", seconds, 12, (result.gap, abs(value - result.value)))


LOOPS = {
    "R rho R in NumPy": likeliest_state.diluted,
    "R rho R with momentum in NumPy": likeliest_state.with_momentum,
    "accelerated projected gradient in NumPy": likeliest_state.accelerated,
}


def beside_loops(compare, problem, result, targets, tol=1e-9):
    data = likeliest_state.Likelihood(*problem)
    for name, target in targets.items():
        seconds, (_, gap) = compare.time_loop(
            lambda name=name: likeliest_state.time_to_prove(LOOPS[name], data, tol)
        )
        compare.beside(name, seconds, target, (result.gap, gap))


@pytest.mark.parametrize(("qubits", "count"), [(4, 1000), (5, 4000)])
def test_tomography(compare, qubits, count):
    problem = problems.random_kets(qubits, count)
    result = compare.ours(
        f"Tomography, {qubits} qubits, {count:,} kets", lambda: ab.quantum.tomography(*problem)
    )
    beside_loops(compare, problem, result, dict.fromkeys(LOOPS) | {"R rho R in NumPy": 50})


@pytest.mark.parametrize(("digits", "target"), [(3, None), (9, 5)])
def test_homodyne(compare, digits, target):
    problem, tol = maps.homodyne_of_squeezed_light(30, 100), 10.0**-digits
    result = compare.ours(
        f"Tomography, homodyne on 30 levels, to 1e-{digits}",
        lambda: ab.quantum.tomography(*problem, "seen", tol=tol),
    )
    # Projected steps take far longer here.
    targets = {"R rho R in NumPy": target, "R rho R with momentum in NumPy": None}
    beside_loops(compare, problem, result, targets, tol)
