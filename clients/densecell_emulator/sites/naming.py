"""A valid, unique cell id for every site, from the column that tells the sites apart."""

import logging
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cache

from densecell_client.messages.ids import spreadsheet_would_change
from densecell_emulator.sites import words as w
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.table import Row, Table, quoted
from densecell_emulator.sites.words import named, unaccented

_LONGEST_ID = 64
_TELLS_APART = 0.9  # lists have the odd duplicate
_OF_AN_AREA = {"zip", "post", "postal", "area", "geo", "lac", "tac", "district", "county", "city", "state", "country"}
_PLACEHOLDERS = {"n/a", "na", "nan", "null", "<null>", "none", "#n/a", "\\n"}
_log = logging.getLogger(__name__)


def _as_id(label: str) -> str:
    """Empty if nothing in the label can stand in an id."""
    if label.lower() in _PLACEHOLDERS or "\N{REPLACEMENT CHARACTER}" in label:
        return ""
    if label.isascii() and label.isalnum() and len(label) <= _LONGEST_ID:
        return label
    plain = label[: 4 * _LONGEST_ID] if label.isascii() else unaccented(label[: 4 * _LONGEST_ID])
    parts = [part for part in re.split(r"[^A-Za-z0-9._-]+", plain) if part.strip("._-")]
    cell_id = "-".join(parts).lstrip("._-")[:_LONGEST_ID]
    if cell_id == label:
        return cell_id
    if any(map(str.isalpha, plain)) and not any(map(str.isalpha, cell_id)) and len(cell_id) < 4:
        return ""  # the 1 of a name in another script is not that name
    return _safe_in_spreadsheets(cell_id)


def _safe_in_spreadsheets(invented: str) -> str:
    if spreadsheet_would_change(invented):
        invented = invented.replace("-", "_")
    return f"site-{invented}"[:_LONGEST_ID] if spreadsheet_would_change(invented) else invented


def _unique(wanted: list[str], verbatim: list[bool]) -> list[str]:
    # A label that is already an id keeps it, even if an earlier site's label would turn into the same.
    taken, uses, ids = set(wanted), Counter[str](), wanted.copy()
    for index in sorted(range(len(ids)), key=lambda index: not verbatim[index]):
        stem = wanted[index]
        uses[stem] += 1
        if uses[stem] > 1:
            while (candidate := _safe_in_spreadsheets(f"{stem[: _LONGEST_ID - 7]}-{uses[stem]}")) in taken:
                uses[stem] += 1
            taken.add(candidate)
            ids[index] = candidate
    return ids


class Naming:
    """The ids of a table's usable rows. `spots` has each row's position."""

    def __init__(self, table: Table, rows: list[Row], spots: Sequence[Hashable], choices: Choices, taken: list[int]):
        self._table, self._rows, self._spots = table, rows, spots
        self._ids = cache(lambda column: [_as_id(row.text(column)) for row in rows])
        self._clear, vague = ([column for column in group if column not in taken] for group in self._candidates())
        self._parts = [
            c for c in named(table.names, w.SECTOR, w.IDS | w.NAMES | w.NUMBER | {"local"}) if c not in taken
        ]
        self.spares: list[int] = []  # for rows that leave `columns` empty
        if (wanted := choices.wanted.get("id")) is None:
            self.columns = self._best(vague)
        else:
            names = [wanted] if choices.has(table, wanted) else wanted.split("+")
            self.columns, self._clear, self._parts = [choices.column(table, n) for n in names] if wanted else [], [], []

    def _candidates(self) -> tuple[list[int], list[int]]:
        """Those whose header says that they name the site, the best first; and those that might."""
        names = self._table.names
        ranked = (
            named(names, {"id"}, w.OF_A_SITE),
            named(names, w.IDS, w.OF_A_SITE | {"object", "feature"}),
            named(names, w.NAMES, w.OF_A_SITE | {"location"}),
            named(names, w.OF_A_SITE, w.NUMBER),
        )
        clear = list(dict.fromkeys(column for columns in ranked for column in columns))
        vague = [c for own in (w.IDS, w.NAMES, w.NUMBER) for c in named(names, own, None) if c not in clear]
        vague = [column for column in dict.fromkeys(vague) if not _OF_AN_AREA & set(w.words(names[column]))]
        return clear[:20], sorted(vague, key=lambda column: not w.OF_A_SITE & set(w.words(names[column])))[:20]

    def _telling(self, column: int) -> float:
        """1 if no value stands for two spots, and near 0 if one stands for all."""
        pairs = {(label, spot) for label, spot in zip(self._ids(column), self._spots, strict=True) if label}
        return len({label for label, _ in pairs}) / len(pairs) if pairs else 0.0

    def _is_filled(self, column: int) -> bool:
        return 2 * sum(map(bool, self._ids(column))) >= len(self._rows)

    def _best(self, vague: list[int]) -> list[int]:
        def telling() -> Iterator[int]:
            return (c for c in self._clear + vague if self._is_filled(c) and self._telling(c) >= _TELLS_APART)

        best = next(telling(), None)
        if best is None:
            best = max(filter(lambda c: self._telling(c) > 0.5, self._clear), key=self._telling, default=None)
        if best is None:
            return []
        if not all(self._ids(best)):
            self.spares = [c for c in self._clear if c != best and self._telling(c) >= _TELLS_APART]
        sites = len(set(zip(self._ids(best), self._spots, strict=True)))
        for part in sorted(self._parts, key=lambda column: "cell" not in w.words(self._table.names[column])):
            if len(set(zip(self._ids(best), self._spots, self._ids(part), strict=True))) > sites:  # sectors of a site
                alone = len(set(self._ids(part))) >= len(set(zip(self._ids(best), self._ids(part), strict=True)))
                return [part] if alone and all(self._ids(part)) else [best, part]
        if sites < _TELLS_APART * len(self._rows) and not self.spares:  # then the name may be a street's
            return [best, *[c for c in telling() if len(set(self._ids(c))) == len(self._rows)][:1]]
        return [best]

    def cells(self) -> list[list[int]]:
        """The rows of each cell. Rows on one spot that no id or name tells apart are one cell's carriers."""
        columns = list(dict.fromkeys(self.columns + self._clear + self._parts))
        groups: dict[Hashable, list[int]] = {}
        for index, (row, spot) in enumerate(zip(self._rows, self._spots, strict=True)):
            has_id = any(self._ids(column)[index] for column in self.columns)
            groups.setdefault((spot, *map(row.text, columns)) if has_id else index, []).append(index)
        return list(groups.values())

    def _label(self, index: int) -> tuple[str, str]:
        """As the list has it, and as an id."""
        for columns in (self.columns, *([spare] for spare in self.spares)):
            if used := [column for column in columns if self._ids(column)[index]]:
                if len(used) == 1:
                    return self._rows[index].text(used[0]), self._ids(used[0])[index]
                joined = "-".join(self._ids(column)[index] for column in used)[:_LONGEST_ID]
                return "-".join(map(self._rows[index].text, used)), _safe_in_spreadsheets(joined)
        return next(filter(None, map(self._rows[index].text, self.columns)), ""), ""

    def ids(self, firsts: list[int], kept: list[int]) -> list[str]:
        """For the `kept` among the cells whose first rows are `firsts`. They are the same at any radius."""
        labels, digits = [self._label(index) for index in firsts], max(3, len(str(len(firsts))))
        wanted = [cell_id or f"site-{number:0{digits}}" for number, (_, cell_id) in enumerate(labels, 1)]
        ids = _unique(wanted, [label == cell_id != "" for label, cell_id in labels])
        if renamed := [cell for cell in kept if labels[cell][0] not in ("", ids[cell])]:
            first = renamed[0]
            _log.warning(
                "Changed %s of the list's names to make valid, unique ids; the first is %s, where %s became '%s'.",
                *(f"{len(renamed):,}", self._rows[firsts[first]].where, quoted(labels[first][0]), ids[first]),
            )
        return [ids[cell] for cell in kept]
