"""Tomography in NumPy, by its usual methods. Each step yields a function for its gradient."""

import time

import numpy as np


class Likelihood:
    def __init__(self, kets, counts):
        self.kets, self.shares = kets[counts > 0], counts[counts > 0] / counts.sum()
        self.bras, self.mixed = self.kets.conj(), np.eye(kets.shape[1]) / kets.shape[1]

    def chances(self, state):
        return np.einsum("ki,ki->k", self.bras @ state, self.kets).real

    def growth(self, chances):
        return self.kets.T @ (self.bras * (self.shares / chances)[:, None])


def diluted(data, dilution=100):
    """R rho R (Rehacek, Hradil, Knill and Lvovsky). Hardly any dilution is the quickest."""
    state = data.mixed
    while True:
        growth = data.growth(data.chances(state))
        yield lambda growth=growth: growth
        step = np.eye(len(state)) + dilution * growth
        state = step @ state @ step
        state = (state + state.conj().T) / (2 * state.trace().real)


def with_momentum(data):
    """R rho R on a factor of the state, with momentum that restarts where it leads downhill."""
    factor = last = data.mixed**0.5
    age = 0
    while True:
        growth = data.growth(data.chances(factor @ factor.conj().T))
        yield lambda growth=growth: growth
        # Half a step, because a whole one is at the edge of stability.
        plain = (factor + growth @ factor) / 2
        age = age + 1 if np.vdot(plain - factor, plain - last).real > 0 else 0
        factor, last = plain + age / (age + 3) * (plain - last), plain
        factor /= np.linalg.norm(factor)


def nearest_state(matrix):
    values, vectors = np.linalg.eigh(matrix)
    level = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return (vectors * (values - level).clip(0)) @ vectors.conj().T


def accelerated(data):
    """Projected gradient steps with momentum and restarts (Shang, Zhang and Ng)."""
    state = ahead = data.mixed
    chances = chances_ahead = data.chances(state)
    step, age = 1 / len(state), 0
    while True:
        growth, step = data.growth(chances_ahead), 1.1 * step
        while True:
            new = nearest_state(ahead + step * growth)
            new_chances, move = data.chances(new), new - ahead
            # The loss's rise over its tangent, in a form that rounding does not drown.
            change = new_chances / chances_ahead - 1
            if change.min() > -1:
                bend = data.shares @ (change - np.log1p(change))
                if 2 * step * bend <= np.vdot(move, move).real:
                    break
            step /= 2
        age = age + 1 if np.vdot(move, new - state).real > 0 else 0
        push = age / (age + 3)
        if (new_chances + push * (new_chances - chances)).min() <= 0:
            age = push = 0
        ahead = new + push * (new - state)
        chances_ahead = new_chances + push * (new_chances - chances)
        state, chances = new, new_chances
        yield lambda chances=chances: data.growth(chances)


def time_to_prove(method, data, tol=1e-9):
    """Return the time that a method takes to prove `tol`, and the gap. It gets a minute."""
    start = time.perf_counter()
    for steps, growth in enumerate(method(data), 1):
        if steps % 10 == 0:
            gap, seconds = np.linalg.eigvalsh(growth())[-1] - 1, time.perf_counter() - start
            if gap <= tol or seconds > 60:
                return seconds, gap
