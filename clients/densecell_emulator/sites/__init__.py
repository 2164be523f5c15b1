"""Site lists: a file in, and cell ids, positions around the macro and powers out.

Every format becomes a `Table` (`formats`). Its columns give a position (`columns`, `positions`) in some coordinate
system (`systems`), an id (`naming`) and perhaps a power (`power`). `placement` puts the sites around the macro.
"""

from collections.abc import Mapping
from os import PathLike

from densecell_client.errors import InvalidInputError
from densecell_emulator.world import Layout


def read_layout(
    path: str | PathLike[str],
    macro: str | tuple[float, float] | None,
    radius_m: float | None,
    *,
    crs: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    skip_bad_rows: bool = False,
) -> Layout:
    """How the list was read is logged, and whatever is left out, merged or renamed is logged as a warning."""
    # Imported here, since most users of the emulator read no list and need not wait for pyproj.
    from densecell_emulator.sites.choices import Choices
    from densecell_emulator.sites.formats import read_table
    from densecell_emulator.sites.layout import lay_out
    from densecell_emulator.sites.systems import given_system, offline
    from densecell_emulator.sites.table import quoted

    source = str(path)
    try:
        with offline():
            choices, system = Choices(columns), given_system(crs)
            table = read_table(path, choices)
            if table.parts and "#" not in source:
                source += f" ({quoted(table.parts[-1])})"
            return lay_out(table, choices, system, macro, radius_m, skip_bad_rows)
    except InvalidInputError as error:
        raise InvalidInputError(error.reason, error.field or source) from None
