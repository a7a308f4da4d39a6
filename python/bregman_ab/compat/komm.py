"""komm 0.37's ``arimoto_blahut``, on our solver. It needs no komm."""

from numpy.typing import ArrayLike

from .._input import Floats, number, vector
from .._problems.capacity.point import channel_capacity

__all__ = ["arimoto_blahut"]


def arimoto_blahut(
    transition_matrix: ArrayLike, initial_guess: ArrayLike, max_iter: int, tol: float
) -> Floats:
    """Return an input distribution that attains the channel's capacity.

    komm stops when the input changes by less than ``tol``. Here it is the proved gap in bits,
    kept between 1e-13 and 1e-9, and zeros in ``initial_guess`` do not stay zero.
    """
    guess = vector("initial_guess", initial_guess)
    # A uniform guess carries no information, and the solver's default start is quicker.
    cold = len(guess) == len(transition_matrix) and 0 < guess.min() == guess.max()  # type: ignore[arg-type]
    gap = min(max(number("tol", tol), 1e-13), 1e-9)
    result = channel_capacity(
        transition_matrix, init=None if cold else guess, max_iter=max_iter, tol=gap
    )
    return vector("input", result.input)
