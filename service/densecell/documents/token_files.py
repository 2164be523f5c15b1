"""A file of cells' tokens that only its owner can read: on each line a cell's id, a space and its token."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from densecell_client.errors import InvalidInputError

_LINE = re.compile(r"(\S+)\s+(dc_\S+)")


def _read(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    if path.is_file():
        lines = filter(None, map(str.strip, path.read_text("utf-8-sig", "replace").splitlines()))
        if all(found := [_LINE.fullmatch(line) for line in lines]):
            return {line[1]: line[2] for line in found if line}
    raise InvalidInputError(f"'{path}' exists and is not a file of tokens, so it is left alone; name another")


@contextlib.contextmanager
def token_file(path: Path) -> Iterator[dict[str, str]]:
    """Yields the tokens that it has, and saves any change to them in one step.

    A token is shown only once, so the file is made ready before any is asked for.
    """
    try:
        tokens = _read(path)
        handle, draft = tempfile.mkstemp(prefix=f".{path.name}-", dir=path.resolve().parent)  # with mode 600
    except OSError as error:
        raise InvalidInputError(f"cannot write '{path}': {error.strerror}") from error
    before = dict(tokens)
    try:
        with os.fdopen(handle, "w") as file:
            yield tokens
            file.writelines(f"{cell} {token}\n" for cell, token in sorted(tokens.items()))
            file.flush()
            os.fsync(handle)
        if tokens != before:
            Path(draft).replace(path.resolve())
    except OSError as error:
        reason = (
            f"cannot write '{path}': {error.strerror}; the new tokens are lost, so make them again, by id or with --all"
        )
        raise InvalidInputError(reason) from error
    finally:
        Path(draft).unlink(missing_ok=True)
