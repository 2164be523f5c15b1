"""From a file of any format to its one table of sites. A format is known by its content, not its name."""

import os
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.archives import Unpacker, members, open_zip, read_file
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.columns import candidates
from densecell_emulator.sites.delimited import read_csv
from densecell_emulator.sites.geojson import read_json
from densecell_emulator.sites.table import NoSitesError, Table, listed, quoted
from densecell_emulator.sites.text import read_text
from densecell_emulator.sites.workbook import read_sheets

_Sibling = Callable[[str], bytes | None]

MAX_NESTING = 3  # of archives
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_LISTS = ".csv .tsv .txt .dat .json .geojson .geojsonl .ndjson .kml .kmz .shp .xlsx .xlsm .xlsb .xls .ods .zip .gz"
_OF_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_JSON = re.compile(r"\s*(\x1e|\{|\[\s*[{\]])")
_XML = re.compile(r"\s*<[?!\w]")
_OTHER_FORMATS = {
    b"SQLite format": "a GeoPackage or another SQLite database; export the layer as GeoJSON or CSV",
    b"PAR1": "a Parquet file; export it as CSV",
    b"%PDF": "a PDF; copy its table into a CSV file",
    **dict.fromkeys(
        (b"7z\xbc\xaf", b"Rar!", b"BZh9", b"\xfd7zXZ"), "an archive other than zip or gzip; unpack it first"
    ),
}


class _Reader:
    def __init__(self, path: Path, wanted: list[str], choices: Choices) -> None:
        self._path, self._wanted, self._choices, self._unpacker = path, wanted, choices, Unpacker()

    def read(self, raw: bytes, sibling: _Sibling, parts: tuple[str, ...] = (), depth: int = 0) -> Table:
        if depth > MAX_NESTING:
            raise InvalidInputError(f"has archives nested beyond the limit of {MAX_NESTING}; unpack it first")
        if raw.startswith(b"\x1f\x8b"):
            return self.read(self._unpacker.gunzip(raw), sibling, parts, depth + 1)
        archive = open_zip(raw) if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")) else None
        if archive and not _OF_A_WORKBOOK & set(archive.namelist()):
            return self._zip(archive, parts, depth)
        if archive or raw.startswith(b"\xd0\xcf\x11\xe0"):
            return self._workbook(raw, parts)
        if len(parts) < len(self._wanted):
            raise InvalidInputError(f"has no sheets or files inside, so #{self._wanted[len(parts)]} chooses nothing")
        return replace(self._single(raw, sibling), parts=parts)

    def _single(self, raw: bytes, sibling: _Sibling) -> Table:
        if raw.startswith(b"\x00\x00\x27\x0a"):
            from densecell_emulator.sites.shapes import read_shapefile

            return read_shapefile(raw, sibling)
        for signature, kind in _OTHER_FORMATS.items():
            if raw.startswith(signature):
                raise NoSitesError(f"is {kind}")
        text = read_text(raw)
        if _XML.match(text):
            from densecell_emulator.sites.kml import read_kml

            return read_kml(text)
        return read_json(text) if _JSON.match(text) else read_csv(text, self._choices)

    def _workbook(self, raw: bytes, parts: tuple[str, ...]) -> Table:
        def read(name: str) -> Table:
            return replace(sheets[name].table(self._choices), parts=(*parts, name))

        sheets = {sheet.name: sheet for sheet in read_sheets(raw)}
        likely = [sheet.name for sheet in sheets.values() if sheet.visible and sheet.cells]
        return self._one_of({name: partial(read, name) for name in sheets}, likely, parts)

    def _zip(self, archive: ZipFile, parts: tuple[str, ...], depth: int) -> Table:
        def sibling(name: str, suffix: str) -> bytes | None:
            other = by_lower_case.get(str(PurePosixPath(name).with_suffix(suffix)).lower())
            return self._unpacker.member(archive, other) if other else None

        def read(name: str) -> Table:
            return self.read(self._unpacker.member(archive, name), partial(sibling, name), (*parts, name), depth + 1)

        names = members(archive)
        by_lower_case = {name.lower(): name for name in names}
        likely = [name for name in names if PurePosixPath(name).suffix.lower() in _LISTS.split() or len(names) == 1]
        return self._one_of({name: partial(read, name) for name in names}, likely, parts)

    def _has_sites(self, table: Table) -> bool:
        if self._choices.names_position_in(table.names):
            return bool(table.rows)
        return any(len(position.known) for position in candidates(table))

    def _one_of(self, readers: Mapping[str, Callable[[], Table]], likely: list[str], parts: tuple[str, ...]) -> Table:
        """The sheet or file that the user named, or else the only one with sites."""
        holds = f"holds {listed([quoted(name) for name in readers]) or 'nothing'}"
        if len(parts) < len(self._wanted):
            wanted = self._wanted[len(parts)]
            likely = [
                name for name in readers if wanted.casefold() in (name.casefold(), name.casefold().split("/")[-1])
            ]
            if not likely:
                raise InvalidInputError(f"has nothing named {quoted(wanted)}; it {holds}")
        found: dict[str, Table] = {}
        unreadable: list[Table] = []
        for name in likely:
            try:
                table = readers[name]()
                if len(likely) == 1 or self._has_sites(table):
                    found[name] = table
                elif table.rows and candidates(table, by_values=False):
                    unreadable.append(table)
            except InvalidInputError as error:
                if len(likely) == 1 or not isinstance(error, NoSitesError):
                    raise type(error)(f"{quoted(name)}: {error.reason}") from None
        if len(found) == 1:
            return found.popitem()[1]
        if not found and len(unreadable) == 1:
            return unreadable[0]  # its rows will say what is wrong with them
        example = "#".join((str(self._path), *parts, [*found, *likely, "NAME"][0]))
        remedy = f"choose one, as in --sites {shlex.quote(example) if example.isprintable() else 'FILE#NAME'}"
        if found:
            raise InvalidInputError(f"{listed([quoted(name) for name in found])} each list sites; {remedy}")
        raise NoSitesError(f"{holds}, but no list whose header names a position" + (f"; {remedy}" if readers else ""))


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(os.path.isfile, (path.with_suffix(suffix), path.with_suffix(suffix.upper()))), None)


def read_table(given: str | os.PathLike[str], choices: Choices) -> Table:
    """FILE#NAME chooses a sheet of a workbook, or a file in an archive."""
    text, wanted = os.fspath(given), list[str]()
    while "#" in text and not os.path.exists(text):  # noqa: PTH110  (Path.exists raises for a name that is too long)
        text, _, name = text.rpartition("#")
        wanted.insert(0, name)
    path = Path(text)
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        path = _beside(path, ".shp") or path

    def sibling(suffix: str) -> bytes | None:
        return read_file(other) if (other := _beside(path, suffix)) else None

    return _Reader(path, wanted, choices).read(read_file(path), sibling)
