"""Where pickle finds a package's original function while ours has taken its name.

Pickle stores a function as a module and a name, and refuses one that is not found there. So a
function that has been replaced names this module as its home. Stored pickles refer to this
module, so it must not be renamed.
"""

from typing import Any

from ._patch import PEERS, original


def __getattr__(name: str) -> Any:
    for package, peer in PEERS.items():
        if name in peer.functions:
            return original(package, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
