"""Channels that are given by a formula, or by their products."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..._input import Axis, Floats, Given, count, number, vector
from ..._input.operators import Products, is_operator


class Channel:
    """The base class of the channels that are given by a formula."""

    def _check(self, name: str, least: float) -> None:
        """Convert the field ``name`` to a float, which must lie between ``least`` and 1e100."""
        value = number(name, getattr(self, name))
        if not least <= value <= 1e100:
            raise ValueError(f"{name} is {value}; give a number from {least:g} to 1e100")
        object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Gaussian(Channel):
    """Y = x + noise of deviation ``sigma``, with ``|x| <= amplitude``. The cost is x^2.

    Examples
    --------
    >>> from bregman_ab import channel_capacity
    >>> result = channel_capacity(Gaussian(1))
    >>> round(result.capacity, 6), result.points.tolist()
    (0.485944, [-1.0, 1.0])
    """

    amplitude: float
    sigma: float = 1.0

    def __post_init__(self) -> None:
        self._check("amplitude", 0)
        self._check("sigma", 1e-100)


@dataclass(frozen=True)
class Poisson(Channel):
    """Y counts events of mean x + ``dark``, with ``0 <= x <= peak``. The cost is x."""

    peak: float
    dark: float = 0.0

    def __post_init__(self) -> None:
        self._check("peak", 0)
        self._check("dark", 0)


@dataclass(frozen=True)
class Binomial(Channel):
    """Y counts the successes in ``trials`` trials of chance x. The cost is x."""

    trials: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "trials", count("trials", self.trials))


@dataclass(frozen=True, eq=False)
class Constellation(Channel):
    """Y = x + Gaussian noise, with x one of ``points``. The cost is ``|x|^2``.

    The optimal input under ``max_cost`` is the constellation's probabilistic shaping. The bounds
    include an estimate of the quadrature's error, which is not proved.

    Parameters
    ----------
    points : array_like, real or complex
    sigma : float
        The noise's deviation in each real dimension.
    """

    points: ArrayLike
    sigma: float = 1.0

    def __post_init__(self) -> None:
        self._check("sigma", 1e-100)


@dataclass(frozen=True, eq=False)
class Family(Channel):
    """Y has the distribution ``pmf(x)``, with ``low <= x <= high``. The cost is x.

    ``pmf`` should be smooth, and gives the same finite number of outputs for every x. The upper
    bound holds only for the inputs that were sampled: even ones, more near the ends and zero
    and wherever the output changes fast, and those on the way to the peaks between them.
    The status is therefore ``"sampled"``.
    """

    pmf: Callable[[float], ArrayLike]
    low: float
    high: float

    def __post_init__(self) -> None:
        if not callable(self.pmf):
            raise TypeError(f"pmf must be a function, not {type(self.pmf).__name__}")
        self._check("low", -1e100)
        self._check("high", self.low)


@dataclass(frozen=True, eq=False)
class Operator:
    """A discrete channel that is too large to store, given by its products.

    It takes ``cost`` and ``max_cost`` as a matrix does. The bounds are as true as the products and
    the entropies are, which are tested but cannot be proved.

    Parameters
    ----------
    operator : scipy.sparse.linalg.LinearOperator, shape (n, m)
        For ``W[x, y]`` = W(y|x): ``matvec(v)`` is ``W @ v``, and ``rmatvec(p)`` is ``p @ W``.
    entropies : array_like, shape (n,)
        Each row's entropy in nats, whatever the ``base`` of the result.

    Examples
    --------
    >>> import numpy as np
    >>> from bregman_ab import channel_capacity
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> products = aslinearoperator(np.array([[1, 0], [0.5, 0.5]]))
    >>> round(channel_capacity(Operator(products, [0, np.log(2)])).capacity, 6)
    0.321928
    """

    operator: Given
    entropies: ArrayLike

    def __post_init__(self) -> None:
        if not is_operator(self.operator):
            raise TypeError(
                f"operator must be a LinearOperator, not {type(self.operator).__name__}; a matrix "
                "is a channel by itself"
            )

    def _read(self, inputs: Axis, normalize: bool) -> tuple[Products, Floats]:
        if normalize:
            raise ValueError("an Operator's rows must sum to one already; drop normalize")
        products = Products("operator", self.operator, inputs, Axis())
        return products, vector("entropies", self.entropies, inputs)
