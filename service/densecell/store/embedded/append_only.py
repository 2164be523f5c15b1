"""The embedded store's files, as far as is needed to tell a crash's leftovers from damage.

A manifest lists one base file, which has a checksum, and the logs of the writes since. A log is a series of commands as
they go over the wire, and those of one script stand between MULTI and EXEC.
"""

import mmap
import re
from dataclasses import dataclass
from pathlib import Path

FOLDER = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_FIRST_BASE, _EMPTY_BASE_BYTES = "appendonly.aof.1.base.rdb", 128
_LOG_ENTRY = re.compile(rb"^file (\S+) seq (\d+) type i\b", re.MULTILINE)
_COMMAND = re.compile(rb"\*(\d{1,10})\r\n|#[^\r\n]*\r\n")  # or a comment
_ARGUMENT = re.compile(rb"\$(\d{1,12})\r\n")
_CUT_HEADER = re.compile(rb"(?:[*$]\d{0,12}\r?|#[^\r\n]*\r?)?")
_CHUNK_BYTES = 1 << 16
_PAGE_BYTES = 4096
_SCRIPT_END = b"*1\r\n$4\r\nEXEC\r\n"

Position = tuple[int, int]  # the last log's number and its length; it only ever rises


class DamageError(Exception):
    pass


@dataclass(frozen=True)
class Ending:
    """How the last log ends."""

    log: Path
    whole: Position  # after the last complete write
    cut_short: bool  # the beginning of another write follows
    spare_bytes: int  # that beginning, and any zeros


def _last_log(folder: Path) -> tuple[int, Path] | None:
    logs = _LOG_ENTRY.findall((folder / FOLDER / _MANIFEST).read_bytes())
    return (int(logs[-1][1]), folder / FOLDER / logs[-1][0].decode(errors="replace")) if logs else None


def position(folder: Path) -> Position | None:
    """Of a running store. None if it may be in the middle of a write, which a crash would leave unacknowledged."""
    if (last := _last_log(folder)) is None:
        return 0, 0
    number, log = last
    if (length := log.stat().st_size) and length % _PAGE_BYTES == 0:  # during a write, a file grows by whole pages
        with log.open("rb") as file:
            file.seek(length - len(_SCRIPT_END))
            if file.read(len(_SCRIPT_END)) != _SCRIPT_END:
                return None
    return number, length


def _length_without_zeros(data: mmap.mmap) -> int:
    end = len(data)
    while end:
        start = max(0, end - _CHUNK_BYTES)
        if kept := len(data[start:end].rstrip(b"\0")):
            return start + kept
        end = start
    return 0


def _whole_length(data: mmap.mmap, end: int, name: str) -> int:
    at = whole = 0
    in_script = False
    while command := _COMMAND.match(data, at, end):
        at = command.end()
        for index in range(int(command[1] or 0)):
            if not (argument := _ARGUMENT.match(data, at, end)):
                break
            start = argument.end()
            at = start + int(argument[1]) + 2
            if at > end:
                return whole
            if data[at - 2 : at] != b"\r\n":
                raise DamageError(f"{name} is garbled near byte {start}")
            if index == 0 and (verb := data[start : at - 2].upper()) in {b"MULTI", b"EXEC"}:
                in_script = verb == b"MULTI"
        else:
            whole = whole if in_script else at
            continue
        break
    if not _CUT_HEADER.fullmatch(data, at, end):
        raise DamageError(f"{name} is garbled near byte {at}")
    return whole


def read_ending(folder: Path) -> Ending | None:
    """Of a stopped store. None if it has no log yet. The server itself finds damage to the earlier files."""
    files = sorted(path for path in (folder / FOLDER).glob("appendonly.aof.*") if path.stat().st_size)
    if not (folder / FOLDER / _MANIFEST).exists():
        # A first start that was interrupted leaves an empty base and nothing else.
        if any(path.name != _FIRST_BASE or path.stat().st_size > _EMPTY_BASE_BYTES for path in files):
            raise DamageError(f"{_MANIFEST}, which lists the other files, is gone")
        return None
    if (last := _last_log(folder)) is None:
        if unlisted := [path.name for path in files if path.name.endswith(".incr.aof")]:
            raise DamageError(f"{_MANIFEST} does not list {unlisted[0]}")
        return None
    number, log = last
    if not log.exists():
        raise DamageError(f"{log.name} is gone")
    if not log.stat().st_size:
        return Ending(log, (number, 0), False, 0)
    with log.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = _length_without_zeros(data)
        whole = _whole_length(data, end, log.name)
        return Ending(log, (number, whole), whole < end, len(data) - whole)
