"""The forms that states and channels come in, and the matrices that are neither."""

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from oracles import random_kraus
from peers import qutip

from .shared import DAMPING, X, Z


def test_every_form_of_a_channel():
    kraus = random_kraus(np.random.default_rng(0), 2, 3, 2)
    choi = sum(np.outer(k.T.ravel(), k.T.ravel().conj()) for k in kraus)
    objects = [qutip.Qobj(k) for k in kraus]
    expected = quantum.ea_capacity(kraus)
    for form in (
        {"choi": choi, "dims": (2, 3)},
        {"kraus": objects},
        {"kraus": qutip.kraus_to_super(objects)},
        {"choi": qutip.kraus_to_choi(objects)},
    ):
        result = quantum.ea_capacity(**form)
        np.testing.assert_allclose(result.input, expected.input, atol=1e-8)
        np.testing.assert_allclose(result.output, oracles.apply(kraus, result.input), atol=1e-12)


def test_every_form_of_a_state():
    ket = np.array([1, 1j]) / 2**0.5
    expected = quantum.cq_capacity([np.diag([1, 0]), np.outer(ket, ket.conj())]).output
    for form in (
        ket,
        ket[:, None],
        qutip.Qobj(ket),
        qutip.Qobj(ket).dag(),
        qutip.Qobj(ket).proj(),
        ket.astype(np.complex64),
    ):
        np.testing.assert_allclose(
            quantum.cq_capacity([qutip.basis(2, 0), form]).output, expected, atol=1e-9
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: quantum.cq_capacity([np.eye(2) / 2, [[0.5, 0.1], [0, 0.5]]]),
            r"states\[1\] is not Hermitian.* 0\.1;",
        ),
        (
            lambda: quantum.rate_distortion(np.diag([1.2, -0.2]), beta=1),
            r"rho is not positive.* -0\.2;",
        ),
        (lambda: quantum.rate_distortion(np.eye(2), beta=1), "rho has trace 2"),
        (lambda: quantum.rate_distortion(np.eye(2) / 2, np.eye(3), beta=1), "multiple of 2"),
        (lambda: quantum.ea_capacity(DAMPING[:1]), r"kraus is not trace-preserving, by 0\.3:"),
        (
            lambda: quantum.ea_capacity(choi=np.eye(4) / 4),
            r"choi is not trace-preserving, by 0\.5:",
        ),
        (lambda: quantum.ea_capacity(choi=np.eye(4)[[0, 2, 1, 3]]), "not completely positive"),
        (lambda: quantum.ea_capacity(np.eye(4)), "as choi="),
        (lambda: quantum.ea_capacity(DAMPING, Z, -2), "from -1 up"),
        (lambda: quantum.cq_capacity([[1, 0], [1, 0, 0]]), "give one size"),
        (lambda: quantum.cq_capacity([[1, np.nan]]), r"states\[0\]\[1\] is nan"),
        (lambda: quantum.cq_capacity([]), "empty"),
        (
            lambda: ab.minimize(lambda rho: rho @ X + Z @ X, quantum.States(2)),
            "omega.* not Hermitian",
        ),
    ],
)
def test_bad_matrices_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
