"""Ids that a spreadsheet would not leave alone."""

import re

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
)
_MONTH += r"|nov(?:ember)?|dec(?:ember)?)"
_CHANGED = re.compile(
    rf"""0\d+ | \d{{12,}} | \d[\d.]*e-?\d+ | \d+\.[\d.]*  # numbers; a dot also makes dates and thousands in Europe
    | \d{{1,4}}-\d{{1,4}}(?:-\d{{1,4}})? | (?:\d{{1,4}}-?)?{_MONTH}-?\d{{1,4}} | \d{{1,4}}-?{_MONTH}  # dates
    | true | false""",
    re.VERBOSE | re.IGNORECASE,
)


def spreadsheet_would_change(cell_id: str) -> bool:
    """Opened as CSV, 007 becomes 7, 1e5 becomes 100000 and 3-2 becomes a date."""
    return bool(_CHANGED.fullmatch(cell_id))
