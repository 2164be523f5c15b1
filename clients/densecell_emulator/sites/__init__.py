"""Site lists: CSV or GeoJSON in, cell ids and positions around the macro out."""

from os import PathLike

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.geojson import read_geojson
from densecell_emulator.sites.placement import place
from densecell_emulator.sites.table import read_csv
from densecell_emulator.sites.text import read_text
from densecell_emulator.world import Layout


def read_layout(path: str | PathLike[str], macro: str | tuple[float, float] | None, radius_m: float | None) -> Layout:
    """Whatever is left out or renamed is logged as a warning."""
    try:
        text = read_text(path)
        is_json = text.lstrip().startswith(("{", "[{", "[\n", "[ ", "[]", "\x1e"))
        return place(read_geojson(text) if is_json else read_csv(text), macro, radius_m)
    except InvalidInputError as error:
        raise InvalidInputError(error.reason, error.field or str(path)) from None
