"""References to the switched functions can be pickled, whenever they were taken."""

import functools
import importlib
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from bregman_ab import compat
from bregman_ab.compat._patch import PEERS
from numpy.testing import assert_allclose

FUNCTIONS = [(package, name) for package, peer in PEERS.items() for name in peer.functions]


def current(package, name):
    return getattr(importlib.import_module(PEERS[package].functions[name]), name)


@pytest.mark.parametrize(("package", "name"), FUNCTIONS)
def test_a_reference_comes_back_as_the_same_function(package, name):
    theirs = current(package, name)
    home, plain = theirs.__module__, pickle.dumps(theirs)
    with compat.installed(package):
        with compat.installed(package):
            ours = current(package, name)
        stored = pickle.dumps((theirs, ours))
        assert pickle.loads(stored) == (theirs, ours)
        assert pickle.loads(plain) is ours
    assert pickle.loads(stored) == (theirs, ours)
    assert (theirs.__module__, pickle.dumps(theirs)) == (home, plain)


def test_references_run_in_a_process_without_the_patch():
    ot = importlib.import_module("ot")
    cost = 1 - np.eye(2)
    earlier = functools.partial(ot.sinkhorn2, [], [], cost)
    with (
        compat.installed("pot"),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        later = functools.partial(ot.sinkhorn2, [], [], cost)
        losses = [pool.submit(call, 0.5).result() for call in (earlier, later)]
    assert_allclose(losses, 1 / (1 + np.exp(2)))
