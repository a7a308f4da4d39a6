"""Checks the effects of measurements, with the counts of their outcomes."""

from __future__ import annotations

import numpy as np

from . import qobj, quantum
from .arrays import Array, Floats, Given, finite
from .labels import Axis
from .reading import members, rank, read, weights


def _outcomes(name: str, effects: Given, counts: Given, basis: Axis) -> list[tuple[Array, Floats]]:
    """Return the effects and the counts of each setting."""
    axis = Axis()
    if rank(counts) > 1:
        named, numbers = members(name, effects, axis), members("counts", counts, axis)
        if len(named) != len(numbers):
            raise ValueError(
                f"{name} has {len(named)} settings and counts {len(numbers)}; give the same"
            )
        pairs = zip(named, numbers, strict=True)
        return [
            part for (label, own), (_, seen) in pairs for part in _outcomes(label, own, seen, basis)
        ]
    if type(effects) is not np.ndarray:
        effects = [_effect(label, own, basis) for label, own in members(name, effects, axis)]
        if len({own.ndim for own in effects}) > 1:
            effects = [np.outer(own, own.conj()) if own.ndim == 1 else own for own in effects]
    stack, seen = (
        finite(name, read(name, effects, allow_complex=True)),
        read("counts", counts, axis),
    )
    stack = stack[..., 0] if stack.ndim == 3 and stack.shape[2] == 1 else stack
    is_usable = stack.ndim == 2 or (stack.ndim == 3 and stack.shape[1] == stack.shape[2])
    if not (is_usable and stack.size) or seen.shape != stack.shape[:1]:
        raise ValueError(
            f"{name} has shape {stack.shape} and counts {seen.shape}; give one ket or "
            "matrix for each count"
        )
    return [(stack, seen)]


def _effect(name: str, given: Given, basis: Axis) -> Array:
    given = qobj.state(name, given) if qobj.is_qobj(given) else given
    is_ket = rank(given) < 2 or 1 in getattr(given, "shape", ())
    found = read(name, given, *[basis] * (1 if is_ket else 2), allow_complex=True)
    return found.reshape(-1) if is_ket else found


def measured(effects: Given, counts: Given, basis: Axis) -> tuple[Array, Floats]:
    """Return all settings' effects in one stack, as kets if all are, and their counts."""
    parts = _outcomes("effects", effects, counts, basis)
    stacks = [stack for stack, _ in parts]
    if len({stack.shape[1] for stack in stacks}) != 1:
        raise ValueError("effects must all have one dimension, and there must be some")
    if any(stack.ndim == 3 for stack in stacks):
        stacks = [own if own.ndim == 3 else own[:, :, None] * own[:, None].conj() for own in stacks]
    stack, seen = (
        np.concatenate(stacks),
        weights("counts", np.concatenate([own for _, own in parts]), Axis()),
    )
    if stack.ndim == 3:
        stack = np.array([quantum.positive(f"effect {k}", own) for k, own in enumerate(stack)])
    impossible = (seen > 0) & ~stack.reshape(len(stack), -1).any(axis=1)
    if impossible.any():
        raise ValueError(
            f"effect {impossible.argmax()} is zero, but was seen; no state explains that"
        )
    return stack, seen
