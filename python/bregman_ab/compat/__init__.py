"""Our solvers behind the interfaces of dit and komm.

Call ``compat.dit`` and ``compat.komm`` directly, or let `install` switch the packages themselves
over. Importing this patches nothing, and imports neither package.
"""

import importlib
from types import ModuleType

from ._patch import install, installed, uninstall

__all__ = ["install", "installed", "uninstall"]


def __getattr__(name: str) -> ModuleType:
    if name in ("dit", "komm"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
