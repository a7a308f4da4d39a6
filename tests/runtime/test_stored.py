"""Results that earlier releases pickled open whole."""

import dataclasses
import pickle
from pathlib import Path

import bregman_ab as ab
import numpy as np
import pytest
from stored.results import CHANNEL, DISTORTION, SOURCE, solve_all

VERSIONS = sorted((Path(__file__).parents[1] / "stored").glob("*.pickle"))
# How a run went may differ between releases. What it found may not.
OF_THE_RUN = {"iterations", "route", "history", "gap", "gaps", "encoder", "encoders", "joint"}


@pytest.fixture(scope="module")
def fresh():
    return solve_all()


@pytest.mark.parametrize("path", VERSIONS, ids=lambda path: path.stem)
def test_stored_results_hold_what_a_fresh_solve_finds(path, fresh):
    for name, old in pickle.loads(path.read_bytes()).items():
        new = fresh[name]
        assert (type(old), type(old).__name__) == (type(new), repr(old).partition("(")[0])
        fields = {field.name for field in dataclasses.fields(new) if field.name[0] != "_"}
        for field in fields | ({"state", "conditional"} & set(dir(new))):
            stored, found = getattr(old, field), getattr(new, field)
            if field in OF_THE_RUN or (
                field in {"multipliers", "residual"} and field not in vars(old)
            ):
                continue
            if np.asarray(found).dtype.kind in "fc":
                np.testing.assert_allclose(stored, found, atol=1e-6, err_msg=f"{name}.{field}")
            else:
                np.testing.assert_array_equal(stored, found, err_msg=f"{name}.{field}")


@pytest.mark.parametrize("path", VERSIONS, ids=lambda path: path.stem)
def test_stored_results_still_serve_as_starts_and_can_be_stored_again(path):
    old = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))
    assert len(old["rate"].history) == old["rate"].iterations + 1
    assert (
        ab.rate_distortion(SOURCE, DISTORTION, max_distortion=0.4, init=old["rate"]).iterations <= 1
    )
    assert ab.channel_capacity(CHANNEL, [0, 1], 0.2, init=old["capacity"]).iterations <= 1
    assert old["basis"][0] == ab.dual_basis(DISTORTION)[0]
