"""Switches the functions of other packages to ours, and back."""

import importlib
import importlib.util
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from .._errors import warn_at_caller

# Each package's tested release, and the modules that define the functions.
_PEERS = {
    "dit": (
        "2.3",
        {
            "channel_capacity": "dit.algorithms.channelcapacity",
            "blahut_arimoto": "dit.rate_distortion.blahut_arimoto",
            "blahut_arimoto_ib": "dit.rate_distortion.blahut_arimoto",
            "broja_solve_bivariate": "dit.algorithms.broja_method",
        },
    ),
    "komm": ("0.37", {"arimoto_blahut": "komm._util.information_theory"}),
}


@dataclass
class _Switch:
    theirs: Any
    ours: Any
    # Names that were bound to ours by choice, and stay so.
    chosen: set[tuple[int, str]] = field(default_factory=set)


_lock = threading.RLock()
_switches: dict[tuple[str, str], _Switch] = {}
_open_blocks = 0
_installed_for_good = False


def original(package: str, name: str) -> Any:
    """Return the package's own function, whether or not it is switched."""
    switch = _switches.get((package, name))
    return (
        switch.theirs
        if switch
        else getattr(importlib.import_module(_PEERS[package][1][name]), name)
    )


def _bindings(function: Any) -> list[tuple[dict[str, Any], str]]:
    """Return every module-level name of a function."""
    # Straight from the type, so that no lazy module is made to load.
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


def _switch_on() -> list[str]:
    present = []
    for package, (tested, functions) in _PEERS.items():
        if importlib.util.find_spec(package) is None:
            continue
        version = getattr(importlib.import_module(package), "__version__", "of unknown version")
        if version.split(".")[:2] != tested.split("."):
            warn_at_caller(
                f"{package} {version} is untested; bregman_ab was tested with {tested}", UserWarning
            )
        try:
            ours = importlib.import_module(f"{__package__}.{package}")
            pairs = {
                name: _Switch(original(package, name), getattr(ours, name)) for name in functions
            }
        except (ImportError, AttributeError) as error:
            warn_at_caller(f"{package} {version} is left as it is: {error}", UserWarning)
            continue
        for name, switch in pairs.items():
            switch.chosen = {(id(space), key) for space, key in _bindings(switch.ours)}
            _switches.setdefault((package, name), switch)
            for space, key in _bindings(switch.theirs):
                space[key] = switch.ours
        present.append(package)
    return present


def _switch_off() -> None:
    for switch in _switches.values():
        for space, key in _bindings(switch.ours):
            if (id(space), key) not in switch.chosen:
                space[key] = switch.theirs
    _switches.clear()


def install() -> list[str]:
    """Switch dit and komm, whichever are present, to our solvers. Return their names.

    Every module-level name of their functions is switched, also where a module has imported one
    by name. A release that was not tested gives a warning.
    """
    global _installed_for_good
    with _lock:
        _installed_for_good = True
        return _switch_on()


def uninstall() -> None:
    """Give the packages their own functions back, also in modules imported since `install`."""
    global _installed_for_good
    with _lock:
        _installed_for_good = False
        _switch_off()


@contextmanager
def installed() -> Iterator[list[str]]:
    """Use our solvers within a ``with`` block. Blocks may nest, and leave an `install` in force."""
    global _open_blocks
    try:
        with _lock:
            _open_blocks += 1
            present = _switch_on()
        yield present
    finally:
        with _lock:
            _open_blocks -= 1
            if not (_open_blocks or _installed_for_good):
                _switch_off()
