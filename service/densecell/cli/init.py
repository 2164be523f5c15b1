"""`densecell init`: a first manifest, with the settings for real radios."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from densecell_client import InvalidInputError

_MANIFEST = """\
# A densecell network, with the settings for real radios. Change the lines marked YOURS.
# `densecell apply` makes the controller match this file; with --dry-run it only shows the effect.

network:
  bandwidth_hz: 20e6            # YOURS: the band that the cells share with the macro
  subchannels: 4                # YOURS: how many equal parts your radios measure it in
  macro_limit_dbm: -100         # YOURS: the most that all cells together may put on the macro, in each part
  macro_margin_db: 1            # plans aim this far under the limit, since gains drift
  solver: joint                 # plans for the users' traffic, and for what the hardware can send
  objective: proportional_fair  # speed for every user; sum_rate carries the most in all
  link_model: nr                # or lte: a real link stops gaining at some SINR

cell_defaults:                  # for every cell that does not say otherwise
  max_downlink_dbm: 30          # YOURS: over the whole band
  max_uplink_dbm: null          # its users send in another band; give their budget, such as 23, if in this one
  downlink_shape: carrier       # one power level for the whole band, as most base stations have
  always_on: true               # stays on the air with no users, so that phones can find it

cells:                          # YOURS. x_m and y_m are metres east and north of the macro, for the map.
  cell-1: {x_m: 120, y_m: -45}
  cell-2: {x_m: 180, y_m: 20}
  cell-3: {x_m: 95, y_m: 110, max_downlink_dbm: 24}

# Run each cell's agent with --statistic shared if its radio schedules its own users, as LTE and NR stacks do.
# Have the radio give each user's demand and its gains to neighbours. Without them, plans assume full queues.
"""
_NEXT = """\
Wrote {file}. Next:
  1. Put your band, limit and cells in the lines marked YOURS.
  2. densecell serve    (and leave it running)
  3. densecell apply {file} --network main
  4. densecell token cells --network main --output tokens.txt
  5. At each cell, with its token in DENSECELL_CELL_TOKEN:
     densecell-agent --url URL --network main --cell cell-1 --radio MODULE:CLASS --statistic shared
To see such a network at work with no radios: densecell demo --preset city"""


def init(
    file: Annotated[
        str, typer.Argument(metavar="[FILE]", help="It must not exist yet; - for standard output.")
    ] = "network.yaml",
) -> None:
    """Write a commented manifest with the settings for real radios, for `densecell apply`."""
    if file == "-":
        sys.stdout.write(_MANIFEST)
        return
    try:
        with Path(file).open("x", encoding="utf-8") as output:
            output.write(_MANIFEST)
    except FileExistsError:
        raise InvalidInputError(f"'{file}' exists already, and is left as it is; give another name") from None
    except OSError as error:
        raise InvalidInputError(f"cannot write '{file}': {error.strerror}") from None
    print(_NEXT.format(file=shlex.quote(file)))
