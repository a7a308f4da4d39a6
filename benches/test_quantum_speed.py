"""Quantum problems to 1e-7, beside NumPy loops and QICS's solver time after its warm-up."""

import functools

import numpy as np
import oracles
import quantum_loops
from bregman_ab import quantum
from conftest import on_its_best_threads
from oracles import qics_models

TOL = 1e-7


def at_its_best(model, *problem):
    """Return QICS's time and value with the better of one BLAS thread and all."""

    def timed():
        value, info = model(*problem, tol=TOL)
        return info["solve_time"], value

    warm_up()
    return on_its_best_threads(timed)


def error_of(value, solve):
    return abs(value - solve(tol=1e-10).value)


@functools.cache
def warm_up():
    rng = np.random.default_rng(1)
    qics_models.cq_capacity(np.array([oracles.random_state(rng, 4) for _ in range(4)]))
    qics_models.rate_distortion(np.eye(2) / 2, oracles.fidelity_observable(np.eye(2) / 2), 0.25)


def test_cq_capacity(compare):
    rng = np.random.default_rng(0)
    states = np.array([oracles.random_state(rng, 64) for _ in range(64)])
    solve = functools.partial(quantum.cq_capacity, states, base="e")
    result = compare.ours("cq capacity, 64 states of dimension 64", lambda: solve(tol=TOL))
    seconds, value = at_its_best(qics_models.cq_capacity, states)
    compare.beside("QICS", seconds, 30, (error_of(result.value, solve), error_of(value, solve)))
    seconds, gap = compare.time_loop(lambda: quantum_loops.holevo_capacity(states, TOL))
    compare.beside("Blahut with momentum in NumPy", seconds, None, (result.gap, gap))


def test_assisted_capacity(compare):
    kraus = np.linalg.qr(np.random.default_rng(0).normal(size=(64 * 64, 64)))[0].reshape(64, 64, 64)
    result = compare.ours(
        "Assisted capacity, 64 real operators of dimension 64",
        lambda: quantum.ea_capacity(kraus, base="e", tol=TOL),
    )
    for name, length, target in (
        ("Blahut in NumPy", 0.5, 1.5),
        ("over-relaxed Blahut in NumPy", 1, None),
    ):
        loop = functools.partial(quantum_loops.assisted_capacity, kraus, length, TOL)
        seconds, gap = compare.time_loop(loop)
        compare.beside(name, seconds, target, (result.gap, gap))


def test_coherent_information(compare):
    kraus = np.linalg.qr(oracles.gaussian_matrix(np.random.default_rng(0), 144, 12))[0].reshape(
        12, 12, 12
    )
    result = compare.ours(
        "Coherent information, 12 operators of dimension 12",
        lambda: quantum.coherent_information(kraus, base="e"),
    )
    seconds, value = compare.time_loop(lambda: quantum_loops.coherent_information(kraus, 9))
    errors = max(value - result.value, 0), max(result.value - value, 0)
    compare.beside("L-BFGS in SciPy, nine starts", seconds, None, errors)


def test_general_observable(compare):
    rng = np.random.default_rng(0)
    rho, observable = oracles.random_state(rng, 8), oracles.random_observable(rng, 64)
    # The distortion whose rate is about half a nat.
    limit = quantum.rate_distortion(rho, observable, beta=4, base="e").distortion
    solve = functools.partial(
        quantum.rate_distortion, rho, observable, max_distortion=limit, base="e"
    )
    result = compare.ours("Quantum rate-distortion, dimension 8", lambda: solve(tol=TOL))
    seconds, value = at_its_best(qics_models.rate_distortion, rho, observable, limit)
    compare.beside("QICS", seconds, 30, (error_of(result.value, solve), error_of(value, solve)))
    least = quantum.rate_distortion(rho, observable, beta=4, base="e", tol=1e-10).value
    seconds, error = compare.time_loop(
        lambda: quantum_loops.free_energy(rho.T, observable, 4, least, TOL)
    )
    compare.beside("alternation in NumPy, given the slope", seconds, None, (result.gap, error))
