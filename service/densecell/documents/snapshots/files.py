"""Reading a snapshot from a file or from standard input."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

from densecell.documents import sizes
from densecell.documents.parsing import parse
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot

_PIECE_BYTES = 1 << 20


def read_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    """Read a snapshot from JSON, plain or gzipped; "-" is standard input. Raises `InvalidInputError`."""
    limits = sizes.SNAPSHOT
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as source,
            tempfile.SpooledTemporaryFile(16 * _PIECE_BYTES) as copy,  # a pipe cannot be read twice
        ):
            if os.fstat(source.fileno()).st_size > limits.size_bytes:
                raise limits.too_large()
            while not source.seekable() and (piece := source.read(_PIECE_BYTES)):
                if copy.tell() + len(piece) > limits.size_bytes:
                    raise limits.too_large()
                copy.write(piece)
            file = source if source.seekable() else copy
            sizes.measure(file, limits)
            return parse(Snapshot, sizes.unpack(file, limits))
    except OSError as error:
        raise InvalidInputError(f"cannot read '{path}': {error.strerror}") from error
