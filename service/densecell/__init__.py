"""The controller. Only the names below are public; the documents' types are in `densecell_client`."""

from densecell.documents.files import read_snapshot
from densecell.documents.gains import from_gains
from densecell.solving.offline import evaluate, solve

__all__ = ["evaluate", "from_gains", "read_snapshot", "solve"]
