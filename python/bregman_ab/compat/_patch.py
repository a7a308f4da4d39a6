"""Switches the functions of other packages to ours, and back."""

import importlib
import importlib.util
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

from .._errors import warn_at_caller


class _Peer(NamedTuple):
    """A package whose functions can be replaced."""

    module: str
    tested_release: str
    # The module that defines each function. No two packages may share a name, since
    # `_originals` finds a function by its name alone.
    functions: dict[str, str]


PEERS = {
    "dit": _Peer(
        "dit",
        "2.3",
        {
            "channel_capacity": "dit.algorithms.channelcapacity",
            "blahut_arimoto": "dit.rate_distortion.blahut_arimoto",
            "blahut_arimoto_ib": "dit.rate_distortion.blahut_arimoto",
            "broja_solve_bivariate": "dit.algorithms.broja_method",
        },
    ),
    "komm": _Peer("komm", "0.37", {"arimoto_blahut": "komm._util.information_theory"}),
    "pot": _Peer(
        "ot",
        "0.9",
        dict.fromkeys(
            ["sinkhorn", "sinkhorn2", "sinkhorn_epsilon_scaling"], "ot.bregman._sinkhorn"
        ),
    ),
}
_BY_DEFAULT = ("dit", "komm")
_HOME_OF_ORIGINALS = f"{__package__}._originals"


@dataclass
class _Switch:
    """One replaced function, with what is needed to restore it."""

    theirs: Any
    ours: Any
    their_module: str
    # Names that were bound to our function before the switch, as (id of the namespace, name).
    # Switching off leaves them alone.
    chosen: set[tuple[int, str]] = field(default_factory=set)


_lock = threading.RLock()
_switches: dict[tuple[str, str], _Switch] = {}
_open_blocks: Counter[str] = Counter()
_installed_for_good: set[str] = set()


def original(package: str, name: str) -> Any:
    """Return the package's original function, whether or not it is switched."""
    switch = _switches.get((package, name))
    return (
        switch.theirs
        if switch
        else getattr(importlib.import_module(PEERS[package].functions[name]), name)
    )


def _bindings(function: Any) -> list[tuple[dict[str, Any], str]]:
    """Return the namespace and the name of every module-level reference to a function."""
    # Go through the type and not the instance, so that lazy modules are not loaded.
    modules = [
        module for module in list(sys.modules.values()) if issubclass(type(module), ModuleType)
    ]
    spaces = [ModuleType.__getattribute__(module, "__dict__") for module in modules]
    return [
        (space, name)
        for space in spaces
        for name, value in list(space.items())
        if value is function
    ]


def _chosen(named: tuple[str, ...]) -> list[str]:
    """Return the named packages, which must be present, or else the default ones that are."""
    for package in named:
        if package not in PEERS:
            raise ValueError(
                f"cannot switch {package!r}; choose from {', '.join(map(repr, PEERS))}"
            )
        importlib.import_module(PEERS[package].module)
    return list(dict.fromkeys(named)) or [
        name for name in _BY_DEFAULT if importlib.util.find_spec(name)
    ]


def _switch_on(packages: list[str]) -> list[str]:
    present = []
    for package in packages:
        module, tested, functions = PEERS[package]
        version = getattr(importlib.import_module(module), "__version__", "of unknown version")
        if version.split(".")[:2] != tested.split("."):
            warn_at_caller(
                f"{package} {version} is untested; bregman_ab was tested with {tested}", UserWarning
            )
        try:
            ours = importlib.import_module(f"{__package__}.{package}")
            pairs = {name: (original(package, name), getattr(ours, name)) for name in functions}
        except (ImportError, AttributeError) as error:
            warn_at_caller(f"{package} {version} is left as it is: {error}", UserWarning)
            continue
        for name, (theirs, replacement) in pairs.items():
            switch = _Switch(theirs, replacement, theirs.__module__)
            switch.chosen = {(id(space), key) for space, key in _bindings(switch.ours)}
            _switches.setdefault((package, name), switch)
            # References that the program already holds can then still be pickled.
            theirs.__module__ = _HOME_OF_ORIGINALS
            for space, key in _bindings(switch.theirs):
                space[key] = switch.ours
        present.append(package)
    return present


def _switch_off(packages: set[str]) -> None:
    for function in [entry for entry in _switches if entry[0] in packages]:
        switch = _switches[function]
        for space, key in _bindings(switch.ours):
            if (id(space), key) not in switch.chosen:
                space[key] = switch.theirs
        switch.theirs.__module__ = switch.their_module
        del _switches[function]


def install(*packages: str) -> list[str]:
    """Switch packages to our solvers, and return their names.

    Name any of ``"dit"``, ``"komm"`` and ``"pot"``. By default they are dit and komm, whichever
    are present. Every module-level name of their functions is switched, also where a module has
    imported one by name. A release that was not tested gives a warning.
    """
    with _lock:
        chosen = _chosen(packages)
        _installed_for_good.update(chosen)
        return _switch_on(chosen)


def uninstall() -> None:
    """Restore all original functions, also in modules imported since `install`."""
    with _lock:
        _installed_for_good.clear()
        _switch_off(set(PEERS))


@contextmanager
def installed(*packages: str) -> Iterator[list[str]]:
    """As `install`, within a ``with`` block. Blocks may nest, and leave an `install` in force."""
    chosen = _chosen(packages)
    try:
        with _lock:
            _open_blocks.update(chosen)
            present = _switch_on(chosen)
        yield present
    finally:
        with _lock:
            _open_blocks.subtract(chosen)
            _switch_off(
                {package for package in chosen if not _open_blocks[package]} - _installed_for_good
            )
