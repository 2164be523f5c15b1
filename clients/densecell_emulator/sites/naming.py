"""A valid, unique cell id for every site, as close to the list's own as the id rules allow."""

import logging
import re
import unicodedata
from collections import Counter

from densecell_emulator.sites.site import Site, quoted

_LONGEST_ID = 64
_log = logging.getLogger(__name__)
_SPELLED_OUT = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D"}
)


def _as_id(label: str) -> str:
    """Empty if nothing in the label can stand in an id."""
    letters = unicodedata.normalize("NFKD", label[: 4 * _LONGEST_ID].translate(_SPELLED_OUT))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    parts = [part for part in re.split(r"[^A-Za-z0-9._-]+", unaccented) if part.strip("._-")]
    return "-".join(parts).lstrip("._-")[:_LONGEST_ID]


def cell_ids(sites: list[Site]) -> list[str]:
    digits = max(3, len(str(len(sites))))
    wanted = [
        next(filter(None, map(_as_id, site.labels)), f"site-{number:0{digits}}") for number, site in enumerate(sites, 1)
    ]
    # A label that is already an id keeps it, even if an earlier site's label would turn into the same.
    order = sorted(range(len(sites)), key=lambda index: wanted[index] not in sites[index].labels)
    taken, uses, ids = set(wanted), Counter[str](), wanted.copy()
    for index in order:
        stem = wanted[index]
        uses[stem] += 1
        if uses[stem] > 1:
            while (candidate := f"{stem[: _LONGEST_ID - 7]}-{uses[stem]}") in taken:
                uses[stem] += 1
            taken.add(candidate)
            ids[index] = candidate
    return ids


def log_renamed(sites: list[Site], ids: list[str]) -> None:
    renamed = [
        (site.where, label, cell_id)
        for site, cell_id in zip(sites, ids, strict=True)
        if (label := next(filter(None, site.labels), cell_id)) != cell_id
    ]
    if renamed:
        where, label, cell_id = renamed[0]
        _log.warning(
            "Changed %s of the list's names to make valid, unique ids; the first is %s, where %s became '%s'.",
            *(f"{len(renamed):,}", where, quoted(label), cell_id),
        )
