"""The `--columns` option: reading it, and writing it as a remedy."""

import re
import shlex
from collections.abc import Mapping, Sequence

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.table import Table, listed, quoted

_POSITIONS = (("lat", "lon"), ("x", "y"), ("latlon",), ("lonlat",), ("geometry",))
_KEYS = (*(key for keys in _POSITIONS for key in keys), "id", "power")
_ALIASES = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon", "name": "id"}
_BEFORE_A_KEY = re.compile(r",\s*(?=\w+\s*=)")  # a header may hold commas itself


def _refusal(reason: str) -> InvalidInputError:
    return InvalidInputError(reason, "columns")


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    def folded(name: str) -> list[str]:
        return name.casefold().split()

    exact = [column for column, name in enumerate(names) if name.strip() == wanted]
    return exact or [column for column, name in enumerate(names) if folded(name) == folded(wanted)]


class Choices:
    """Which column the user wants for what. An empty name means none."""

    def __init__(self, given: str | Mapping[str, str] | None = None) -> None:
        self.wanted: dict[str, str] = {}
        if isinstance(given, str):
            pairs = [part.partition("=") for part in _BEFORE_A_KEY.split(given.rstrip(", "))]
        else:
            pairs = [(key, "=", str(name)) for key, name in (given or {}).items()]
        for text, equals, name in pairs:
            key = _ALIASES.get(text.strip().lower(), text.strip().lower())
            if key not in _KEYS or not equals:
                raise _refusal(f"{quoted(text + equals + name)} is not KEY=COLUMN; the keys are {listed(_KEYS)}")
            if key in self.wanted:
                raise _refusal(f"{key} is given twice")
            self.wanted[key] = name.strip()
        self.position_keys = tuple(key for keys in _POSITIONS for key in keys if key in self.wanted)
        if self.position_keys and self.position_keys not in _POSITIONS:
            raise _refusal("a position is lat and lon, or x and y, or just one of latlon, lonlat and geometry")

    def names_position_in(self, names: Sequence[str]) -> bool:
        return bool(self.position_keys) and all(_matches(names, self.wanted[key]) for key in self.position_keys)

    @staticmethod
    def has(table: Table, name: str) -> bool:
        return bool(_matches(table.names, name))

    @staticmethod
    def column(table: Table, name: str) -> int:
        """By its header, or else by its number from 1."""
        found = _matches(table.names, name) if name else []
        if len(found) > 1:
            numbers = listed([str(column + 1) for column in found])
            raise _refusal(f"columns {numbers} are all named {quoted(name)}; give the number of one")
        if found:
            return found[0]
        if name.isdecimal() and len(name) < 5 and 1 <= int(name) <= len(table.names):
            return int(name) - 1
        raise _refusal(f"the list has no column {quoted(name)}; it has {table.titles(range(len(table.names)))}")


def option(table: Table, suffix: str = "", **columns: int) -> str:
    """As it can be pasted into a shell."""

    def spelled(column: int) -> str:
        name = table.names[column]
        safe = name.isprintable() and 0 < len(name) < 60 and not {"=", "'"} & set(name)
        return name if safe and _matches(table.names, name) == [column] else str(column + 1)

    return "--columns " + shlex.quote(",".join(f"{key}={spelled(column)}" for key, column in columns.items()) + suffix)
