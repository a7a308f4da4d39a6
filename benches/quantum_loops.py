"""Short loops for quantum problems, in nats. Most are quantum Blahut-Arimoto steps."""

import numpy as np
from matrix_free import blahut_with_momentum
from scipy.optimize import minimize
from scipy.special import entr, softmax


def logarithm(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.log(values.clip(1e-300))) @ vectors.conj().T


def gibbs(exponent):
    """Return the state in proportion to exp(exponent), and its logarithm."""
    values, vectors = np.linalg.eigh(exponent)
    masses = softmax(values)
    return (vectors * masses) @ vectors.conj().T, exponent - (
        values[-1] - np.log(masses[-1])
    ) * np.eye(len(values))


def assisted_capacity(kraus, length, tol):
    """Return the gap, for real operators. A step of `length` 1/2 is the one proved to gain."""
    count, outputs, inputs = kraus.shape
    stacked, flat = kraus.reshape(-1, inputs), kraus.reshape(count, -1)
    by_output, exponent = kraus.transpose(1, 0, 2).reshape(outputs, -1), np.zeros((inputs, inputs))
    while True:
        state, exponent = gibbs(exponent)
        applied = (stacked @ state).reshape(kraus.shape)
        output = logarithm(applied.transpose(1, 0, 2).reshape(outputs, -1) @ by_output.T)
        environment = logarithm(applied.reshape(count, -1) @ flat.T)
        mixed = (environment @ flat).reshape(kraus.shape) - output @ kraus
        gradient = stacked.T @ mixed.reshape(stacked.shape) - exponent
        if (gap := np.linalg.eigvalsh(gradient)[-1] - np.vdot(gradient, state)) <= tol:
            return gap
        exponent += length * gradient


def coherent_information(kraus, starts):
    """Return the best value that L-BFGS finds on a factor of the state."""
    count, outputs, inputs = kraus.shape
    back = kraus.reshape(-1, inputs).conj().T

    def loss(numbers):
        length = np.linalg.norm(numbers)
        applied = kraus @ (numbers.view(complex).reshape(inputs, inputs) / length)
        by_output, by_operator = (
            applied.transpose(1, 0, 2).reshape(outputs, -1),
            applied.reshape(count, -1),
        )
        output, environment = (logarithm(own @ own.conj().T) for own in (by_output, by_operator))
        mixed = output @ applied - (environment @ by_operator).reshape(applied.shape)
        slope = (back @ mixed.reshape(-1, inputs)).ravel().view(float)
        value = slope @ numbers / length
        return value, 2 * (slope - value * numbers / length) / length

    draws = np.random.default_rng(0).normal(size=(starts, 2 * inputs**2)) / (2**0.5 * inputs)
    options = {"jac": True, "method": "L-BFGS-B", "options": {"ftol": 1e-14, "gtol": 1e-9}}
    return -min(minimize(loss, draw, **options).fun for draw in draws)


def holevo_capacity(states, tol):
    """Return the gap. The steps have momentum, which restarts where it leads downhill."""
    entropies = entr(np.linalg.eigvalsh(states).clip(0)).sum(axis=1)
    flat = states.reshape(len(states), -1)

    def steps(weights):
        mean = logarithm((weights @ flat).reshape(states.shape[1:]))
        gains = -entropies - (flat @ mean.conj().ravel()).real
        return gains - weights @ gains

    return blahut_with_momentum(steps, np.full(len(states), 1 / len(states)), tol)


def free_energy(reference, observable, beta, least, tol):
    """Return by how much rate + beta distortion is off `least`, which the loop is told.

    It alternates the output with one scaling of the reference's marginal.
    """
    size, unit = len(reference), np.eye(len(reference))
    wanted, dual, output = logarithm(reference), np.zeros_like(reference), 0 * reference
    while True:
        joint, logs = gibbs(np.kron(dual, unit) + np.kron(unit, output) - beta * observable)
        first, second = (np.trace(joint.reshape([size] * 4), axis1=k, axis2=k + 2) for k in (1, 0))
        own, output = logarithm(first), logarithm(second)
        value = (
            np.vdot(joint, logs + beta * observable) - np.vdot(first, own) - np.vdot(second, output)
        )
        if (error := max(abs(value - least), abs(first - reference).max())) <= tol:
            return error
        dual = dual + wanted - own
