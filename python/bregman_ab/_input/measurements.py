"""Reads the effects of quantum measurements, and the counts of their outcomes."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np

from .. import _core
from . import qobj, quantum
from .arrays import Array, Floats, Given, finite
from .containers import opened
from .foreign import native
from .labels import Axis
from .reading import members, rank, read, weights


def _outcomes(name: str, effects: Given, counts: Given, basis: Axis) -> list[tuple[Array, Floats]]:
    """Return the effects and the counts of each setting."""
    axis, effects = Axis(), native(effects)
    if rank(counts) > 1:
        named, numbers = members(name, effects, axis), members("counts", counts, axis)
        if len(named) != len(numbers):
            is_transposed = rank(numbers[0][1]) == 1 and len(numbers[0][1]) == len(named)
            raise ValueError(
                f"{name} has {len(named)} settings and counts {len(numbers)}; give the same"
                + (
                    ". counts looks transposed: it has one row for each setting"
                    if is_transposed
                    else ""
                )
            )
        pairs = zip(named, numbers, strict=True)
        return [
            part
            for (label, setting), (_, seen) in pairs
            for part in _outcomes(label, setting, seen, basis)
        ]
    if type(effects) is not np.ndarray:
        effects = [_effect(label, effect, basis) for label, effect in members(name, effects, axis)]
        if len({effect.ndim for effect in effects}) > 1:
            effects = [
                np.outer(effect, effect.conj()) if effect.ndim == 1 else effect
                for effect in effects
            ]
    stack = finite(name, read(name, effects, allow_complex=True))
    stack = stack[..., 0] if stack.ndim == 3 and stack.shape[2] == 1 else stack
    is_usable = stack.ndim == 2 or (stack.ndim == 3 and stack.shape[1] == stack.shape[2])
    seen = _counts(counts, axis, len(stack) if is_usable else 0)
    if not (is_usable and stack.size) or seen.shape != stack.shape[:1]:
        is_transposed = stack.ndim == 2 and seen.shape == stack.shape[1:]
        raise ValueError(
            f"{name} has shape {stack.shape} and counts {seen.shape}; give one ket or matrix for "
            f"each count{'. The kets look transposed: each is a row' if is_transposed else ''}"
        )
    return [(stack, seen)]


def _counts(counts: Given, outcomes: Axis, size: int) -> Floats:
    """Return one setting's counts in the order of its effects, with zero for any left out."""
    container = opened("counts", counts, 1) if rank(counts) == 1 else None
    if container is not None and container.labels[0].given is not None:
        keys = container.labels[0].keys
        if outcomes.labels is not None:
            known = {key: place for place, key in enumerate(outcomes.labels.keys)}
            places = [known.get(key) for key in keys] if len(keys) < len(known) else [None]
        else:
            # If the effects have no labels, a pandas column with a count for each effect is read by
            # position, and its integer index is ignored.
            numbered = len(keys) < size or container.labels[0].unordered
            places = [_place(key, size, numbered) for key in keys]
        if None not in places and len(set(places)) == len(places):
            seen = np.zeros(size)
            seen[np.array(places, np.intp)] = read("counts", container.values)
            return seen
        if outcomes.labels is None and len(keys) < size:
            raise ValueError(
                f"counts has {len(keys)} outcomes for {size} effects, and {keys[0]!r} does not say "
                "which it is; label the effects alike, or use bit strings or the effects' places"
            )
    if outcomes.labels is None:
        outcomes.by_position("effects", size)
    return read("counts", counts, outcomes)


def _place(key: Hashable, size: int, numbered: bool) -> int | None:
    """Return the index of the effect that a key denotes, or None.

    The key is a bit string, a hexadecimal string or, if ``numbered``, an integer.
    """
    if isinstance(key, str):
        bits = key.replace(" ", "")
        if re.fullmatch("[01]+", bits) and 2 ** len(bits) == size:
            return int(bits, 2)
        key = int(key, 16) if re.fullmatch("0x[0-9a-f]+", key) else None
    elif not numbered:
        return None
    return int(key) if isinstance(key, int | np.integer) and 0 <= key < size else None


def _effect(name: str, given: Given, basis: Axis) -> Array:
    given = qobj.state(name, given) if qobj.is_qobj(given) else native(given)
    is_ket = rank(given) < 2 or 1 in getattr(given, "shape", ())
    found = read(name, given, *[basis] * (1 if is_ket else 2), allow_complex=True)
    return found.reshape(-1) if is_ket else found


def measured(effects: Given, counts: Given, basis: Axis) -> tuple[Array, Floats]:
    """Return all settings' effects in one stack, as kets if all are, and their counts."""
    parts = _outcomes("effects", effects, counts, basis)
    stacks = [stack for stack, _ in parts]
    if len({stack.shape[1] for stack in stacks}) != 1:
        raise ValueError("effects must all have one dimension, and there must be some")
    order = max(stack.ndim for stack in stacks) - 1
    _core.require_memory(sum(map(len, stacks)) * stacks[0].shape[1] ** order, 3 * order)
    if order == 2:
        stacks = [
            part if part.ndim == 3 else part[:, :, None] * part[:, None].conj() for part in stacks
        ]
    stack = stacks[0] if len(stacks) == 1 else np.concatenate(stacks)
    seen = weights("counts", np.concatenate([of_setting for _, of_setting in parts]), Axis())
    if stack.ndim == 3:
        stack = np.array(
            [quantum.hermitian(f"effect {k}", effect, Axis()) for k, effect in enumerate(stack)]
        )
    return stack, seen
