"""Seeded hostile problems for every solver: ``cd tests; python -m stress [count]``."""

import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field

import bregman_ab as ab
import numpy as np

from . import applied, maps, ordinary, planted, projections, solvers, structured, wide

KINDS = solvers.KINDS + planted.KINDS + applied.KINDS + structured.KINDS + projections.KINDS
KINDS += maps.KINDS + wide.KINDS + ordinary.KINDS


@dataclass
class Tally:
    """Faults as (family, seed, trace), and by family the convex cases and the solved ones."""

    faults: list = field(default_factory=list)
    convex: Counter = field(default_factory=Counter)
    solved: Counter = field(default_factory=Counter)
    missed: list = field(default_factory=list)

    def share(self, family):
        return self.solved[family] / self.convex[family]

    def __iadd__(self, other):
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        return self


def run(seeds, kinds=KINDS):
    tally = Tally()
    for seed in seeds:
        kind = kinds[seed % len(kinds)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ab.ConvergenceWarning)
            try:
                solved = kind(np.random.default_rng(seed))
            except Exception:
                tally.faults.append((kind.__name__, seed, traceback.format_exc(limit=-1)))
                solved = False
        if solved is not None:
            tally.convex[kind.__name__] += 1
            tally.solved[kind.__name__] += solved
            tally.missed += [] if solved else [(kind.__name__, seed)]
    return tally
