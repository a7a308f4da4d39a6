"""Other solvers and large libraries, imported on first use so that the other tests need none."""

import importlib

# With --without-peers, a test that reaches for one of these is skipped.
NAMES = {
    "cvxpy",
    "dit",
    "jax",
    "komm",
    "ot",
    "polars",
    "pyarrow",
    "qics",
    "qutip",
    "sklearn",
    "sparse",
}


class Lazy:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


cp, dit, ot, qics, qutip = map(Lazy, ["cvxpy", "dit", "ot", "qics", "qutip"])
jax, polars, pyarrow, pydata_sparse = map(Lazy, ["jax", "polars", "pyarrow", "sparse"])
pid, qics_models = Lazy("dit.pid"), Lazy("oracles.qics_models")
