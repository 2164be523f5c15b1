"""The controller. Only the names below are public; the documents' types are in `densecell_client`."""

from densecell.offline import solve
from densecell.translate.files import read_snapshot

__all__ = ["read_snapshot", "solve"]
