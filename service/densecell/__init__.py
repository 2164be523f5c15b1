"""The controller. Only the names below are public; the documents' types are in `densecell_client`."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["evaluate", "from_gains", "read_snapshot", "solve"]

if TYPE_CHECKING:
    from densecell.documents.gains.matrix import from_gains
    from densecell.documents.snapshots.files import read_snapshot
    from densecell.solving.offline import evaluate, solve
else:
    # Loaded at first use, since this file runs before any command can catch Ctrl-C.
    _HOMES = {
        "evaluate": "solving.offline",
        "from_gains": "documents.gains.matrix",
        "read_snapshot": "documents.snapshots.files",
        "solve": "solving.offline",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'densecell' has no attribute '{name}'")
        return getattr(importlib.import_module(f"densecell.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
