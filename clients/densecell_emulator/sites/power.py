"""Each site's transmit power, where the list has it in a clear unit."""

import logging
import math
import re
from typing import NamedTuple

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_emulator.propagation import Floats
from densecell_emulator.sites import coordinates
from densecell_emulator.sites import words as w
from densecell_emulator.sites.choices import Choices, option
from densecell_emulator.sites.table import Row, Table, UnusableError, quoted

_log = logging.getLogger(__name__)
_LEAST_DBM, _MOST_DBM = -100, 70  # as in a cell's config
_UNITS = {"dbm": "dBm", "dbw": "dBW", "w": "W", "watt": "W", "watts": "W", "mw": "mW", "kw": "kW"}
_OFFSET_DB = {"dBm": 0, "dBW": 30, "W": 30, "mW": 0, "kW": 60}
_WITH_UNIT = re.compile(rf"(.*\d) ?({'|'.join(_UNITS)})", re.IGNORECASE)
_DIPOLE_GAIN_DB = 2.15  # ERP is relative to a dipole, and the model's antennas are isotropic
_OF_A_LAMP = {"lamp", "lamps", "luminaire", "lumen", "lumens", "bulb", "wattage", "light", "lighting", "led"}


class Power(NamedTuple):
    column: int
    unit: str | None  # None if each value names its own


def _with_unit(table: Table, column: int) -> Power | None:
    units = {_UNITS[word] for word in w.words(table.names[column]) if word in _UNITS}
    if len(units) == 1:
        return Power(column, units.pop())
    values = table.filled(column)
    return (
        Power(column, None) if 2 * sum(bool(_WITH_UNIT.fullmatch(text[:64])) for text in values) > len(values) else None
    )


def _chosen(table: Table, choices: Choices, wanted: str) -> Power:
    name, _, unit = wanted.rpartition(":")
    if unit.lower() in _UNITS and name:
        return Power(choices.column(table, name), _UNITS[unit.lower()])
    if power := _with_unit(table, column := choices.column(table, wanted)):
        return power
    raise InvalidInputError(
        f"{table.title(column)} names no unit; add one of dBm, dBW, W, mW and kW, as in "
        + option(table, ":dBm", power=column),
        "columns",
    )


def _could_be_electrical(table: Table, power: Power) -> bool:
    if power.unit in ("dBm", "dBW") or (w.OF_A_RADIO | w.RADIATED) & set(w.words(table.names[power.column])):
        return False
    return power.unit == "kW" or bool(w.named(table.names, _OF_A_LAMP, None))


def choose_power(table: Table, choices: Choices) -> Power | None:
    if (wanted := choices.wanted.get("power")) is not None:
        return _chosen(table, choices, wanted) if wanted else None
    beside = w.OF_POWER | w.OF_A_SITE | w.POWER_UNITS
    sent = w.named(table.names, w.POWER | {"tx"}, beside)
    radiated = w.named(table.names, w.RADIATED, beside | w.POWER)
    sent, radiated = ([column for column in group if table.filled(column)] for group in (sent, radiated))
    for group in (sent, radiated):
        found = [power for column in group if (power := _with_unit(table, column))]
        if len(found) > 1:
            why, remedy = "each could be the power", option(table, power=found[0].column)
        elif found and _could_be_electrical(table, found[0]):
            why, remedy = "it could be what a lamp or the site consumes", option(table, power=found[0].column)
        elif found:
            return found[0]
        else:
            continue
        _log.warning(
            "No power is taken from %s: %s. To use it: %s.", table.titles(p.column for p in found), why, remedy
        )
        return None
    if unclear := [column for column in sent + radiated if set(w.words(table.names[column])) != {"tx"}]:
        _log.warning(
            "No power is taken from %s, which names no unit. To use it, add the unit (dBm, dBW, W, mW or kW): %s.",
            *(table.title(unclear[0]), option(table, ":UNIT", power=unclear[0])),
        )
    return None


def _dbm(text: str, unit: str | None, marks: set[str]) -> float:
    if match := _WITH_UNIT.fullmatch(text[:64]):
        text, unit = match[1], _UNITS[match[2].lower()]
    try:
        value = coordinates.length(text, "power", marks)
    except UnusableError:
        return math.nan
    if unit is None or (value <= 0 and not unit.startswith("dB")):
        return math.nan
    return (value if unit.startswith("dB") else 10 * math.log10(value)) + _OFFSET_DB[unit]


def powers_dbm(table: Table, power: Power, cells: list[list[Row]]) -> Floats:
    """[cell]: the highest among its rows, or NaN if none has a usable one."""
    texts = [[row.text(power.column) for row in rows] for rows in cells]
    marks = coordinates.decimal_marks(text for group in texts for text in group) or set(table.usual_marks)
    gain_db = _DIPOLE_GAIN_DB if "erp" in w.words(table.names[power.column]) else 0
    read = ((_dbm(text, power.unit, marks) + gain_db for text in group) for group in texts)
    values_dbm = np.array([max((x for x in group if _LEAST_DBM <= x <= _MOST_DBM), default=math.nan) for group in read])
    if len(missing := np.flatnonzero(np.isnan(values_dbm))):
        _log.warning(
            "%s of %s sites have no power from %d to %d dBm in %s, and keep the preset's; the first is %s, with %s.",
            *(f"{len(missing):,}", f"{len(cells):,}", _LEAST_DBM, _MOST_DBM, table.title(power.column)),
            *(cells[missing[0]][0].where, quoted(texts[missing[0]][0])),
        )
    return values_dbm.round(2)
