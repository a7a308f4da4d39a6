import gc
import os

import peers
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# The peers import millions of objects, which the collector would otherwise walk again and again.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--without-peers", action="store_true", help="skip tests that need a peer")


def pytest_ignore_collect(collection_path, config):
    is_all_peers = collection_path.name in ("test_against_qics.py", "test_compat.py", "test_pot.py")
    return (is_all_peers and config.getoption("--without-peers")) or None


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if item.config.getoption("--without-peers") and error.name.split(".")[0] in peers.NAMES:
            pytest.skip(f"needs {error.name}")
        raise
