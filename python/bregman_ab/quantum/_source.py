"""Pickled results name their source's class by this path."""

from .._problems.quantum.source import Source

__all__ = ["Source"]

Source.__module__ = __name__
