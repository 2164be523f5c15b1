"""What every format's reader produces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from densecell_client.errors import InvalidInputError

MAX_SITES = 200_000  # in the file, before a radius narrows it down
_NAMED_PROBLEMS = 5
_QUOTED_CHARACTERS = 40

_Entry = TypeVar("_Entry")
_Read = TypeVar("_Read")


@dataclass(frozen=True, slots=True)
class Site:
    where: str  # for messages: "row 12"
    labels: tuple[str, ...]  # its own id and name, the preferred one first; any may be empty
    east: float
    north: float


@dataclass(frozen=True, slots=True)
class SiteList:
    sites: list[Site]
    in_degrees: bool  # otherwise metres


class UnusableError(Exception):
    """One row or feature gives no site. The message has the cause and the remedy."""


def quoted(value: object) -> str:
    """A user's text, short and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "...")


def read_all(entries: Iterable[tuple[str, _Entry]], read: Callable[[str, _Entry], _Read]) -> list[_Read]:
    """Read every entry, or refuse the list and name the first few that are unusable."""
    results, problems, unusable = [], [], 0
    for count, (where, entry) in enumerate(entries, 1):
        if count > MAX_SITES:
            raise InvalidInputError(f"has more than the limit of {MAX_SITES:,} sites; drop those far from the macro")
        try:
            results.append(read(where, entry))
        except UnusableError as error:
            unusable += 1
            if unusable <= _NAMED_PROBLEMS:
                problems.append(f"{where}: {error}.")
    if unusable > _NAMED_PROBLEMS:
        problems.append(f"{unusable - _NAMED_PROBLEMS:,} more cannot be used either.")
    if problems:
        raise InvalidInputError(" ".join(problems))
    return results
