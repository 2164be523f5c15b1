"""Proof that the embedded store's files hold every write that was acknowledged.

Before any result leaves the service, the seal records how far the files have got. Files that fall short of it have lost
something. An older seal may be put back with them, so each seal also names the change time of a witness file, which is
touched just before. No copy can keep a change time, and none can set it back.
"""

import contextlib
import json
import logging
import os
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from densecell.store.connecting.continuity import Terms
from densecell.store.embedded import append_only
from densecell.store.embedded.append_only import DamageError, Ending, Position
from densecell_client.errors import InvalidInputError

log = logging.getLogger(__name__)

_SEAL, _WITNESS = "store.seal", "store.witness"
_SEAL_BYTES = 200  # always the same, so that one write replaces it whole
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Record:
    run_id: str
    position: Position
    original: bool


def _witnessed(status: os.stat_result) -> list[int]:
    return [status.st_ino, status.st_ctime_ns]


def _read(folder: Path) -> _Record | None:
    try:
        found = json.loads((folder / _SEAL).read_bytes())
        number, length = map(int, found["position"])
        original = (folder / _WITNESS).exists() and found["witness"] == _witnessed((folder / _WITNESS).stat())
        return _Record(str(found["run_id"]), (number, length), original)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _keep_a_copy(folder: Path) -> Path:
    """Named for when the files last changed, so that repeated attempts to start make one copy."""
    changed_s = max(path.stat().st_ctime for path in (folder / append_only.FOLDER).iterdir())
    kept = folder / time.strftime("damaged-%Y%m%dT%H%M%SZ", time.gmtime(changed_s))
    shutil.copytree(folder / append_only.FOLDER, kept, dirs_exist_ok=True)
    return kept


def _read_ending(folder: Path, record: _Record | None) -> Ending | None:
    try:
        ending = append_only.read_ending(folder)
        if record and ending is None and not any((folder / append_only.FOLDER).glob("*.manifest")):
            raise DamageError(f"they are gone (to start with an empty store, delete {_SEAL})")
        if record and ending and ending.spare_bytes and ending.whole < record.position:
            raise DamageError(
                f"{ending.log.name} is cut short, and acknowledged writes are missing "
                f"(to start with what is left, delete {_SEAL})"
            )
    except DamageError as error:
        raise InvalidInputError(
            f"the store's files in '{folder / append_only.FOLDER}' are damaged: {error}. "
            "Nothing has been changed; restore a backup into a new folder"
        ) from None
    return ending


def examine(folder: Path) -> Terms:
    """Make a stopped store's files fit to load, and say how far they can be trusted. Raises if they are damaged."""
    record = _read(folder)
    ending = _read_ending(folder, record)
    terms = Terms(reason="the store's files were copied or restored")
    if record and (ending.whole if ending else (0, 0)) < record.position:
        terms.loss = "the store's files lack writes that were acknowledged"
    elif record and record.original:
        terms.whole_run_id = record.run_id
    elif ending and ending.cut_short:  # nothing shows whether a crash did that, or damage
        terms.loss = "the store's files end in the middle of a write, and later ones may be lost"
    if terms.loss:
        log.error("%s; they are kept as they were in %s", terms.loss, _keep_a_copy(folder))
    if ending and ending.spare_bytes:
        log.warning("dropping %d bytes after the last whole write in %s", ending.spare_bytes, ending.log)
        os.truncate(ending.log, ending.whole[1])
    return terms


class Seal:
    """Of one run of the server."""

    def __init__(self, folder: Path, run_id: str) -> None:
        self._folder, self._run_id = folder, run_id
        self._position: Position | None = None
        self._seal, self._witness = (
            os.open(folder / name, os.O_RDWR | os.O_CREAT, 0o600) for name in (_SEAL, _WITNESS)
        )

    def advance(self) -> None:
        """It needs no fsync: after a power cut, a seal that does not match its witness only costs a wait."""
        with contextlib.suppress(OSError):  # a full disk, or a log that has just been replaced
            if (position := append_only.position(self._folder)) not in {None, self._position}:
                os.utime(self._witness)
                record = {"format_version": _FORMAT_VERSION, "run_id": self._run_id, "position": position}
                text = json.dumps(record | {"witness": _witnessed(os.fstat(self._witness))})
                os.pwrite(self._seal, text.ljust(_SEAL_BYTES).encode(), 0)
                self._position = position

    def close(self) -> None:
        os.close(self._seal)
        os.close(self._witness)
