"""Our solvers behind the interfaces of dit, komm and POT.

Call ``compat.dit``, ``compat.komm`` and ``compat.pot`` directly, or let `install` switch the
packages themselves over. Importing this patches nothing, and imports none of them.
"""

import importlib
from types import ModuleType

from ._patch import install, installed, uninstall

__all__ = ["install", "installed", "uninstall"]


def __getattr__(name: str) -> ModuleType:
    if name in ("dit", "komm", "pot"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
