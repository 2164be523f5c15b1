"""The controller. Only the names below are public; the documents' types are in `densecell_client`."""

from densecell.documents.files import read_snapshot
from densecell.solving.offline import solve

__all__ = ["read_snapshot", "solve"]
