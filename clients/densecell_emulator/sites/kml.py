"""A table from KML. Nothing that the file links to is opened."""

import io
import logging
import re
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException, sax

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.table import MAX_ROWS, Feature, NoSitesError, Table, feature_table, point_text, quoted

MAX_DEPTH = 100
_OTHER_SHAPES = ("LineString", "LinearRing", "Polygon", "Track")
_log = logging.getLogger(__name__)


def _point(coordinates: str) -> str:
    tuples = re.sub(r" ?, ?", ",", " ".join(coordinates.split())).split()
    values = tuples[0].split(",") if len(tuples) == 1 else []
    return point_text(*values[:2]) if len(values) in (2, 3) else "POINT"  # more are decimal commas


class _Placemarks(ContentHandler):
    """Prefixes are dropped unread, since many files use some that they do not declare."""

    def __init__(self) -> None:
        super().__init__()
        self.features: list[Feature] = []
        self.links = 0
        self._open: list[tuple[str, str]] = []  # each element's tag and name attribute
        self._text: list[str] = []
        self._feature: Feature | None = None

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2]
        if not self._open and tag not in ("kml", "Document", "Folder", "Placemark"):
            raise NoSitesError(f"is XML that starts with {quoted(tag)}, not KML; save the list as KML, CSV or GeoJSON")
        if len(self._open) >= MAX_DEPTH or len(self.features) > MAX_ROWS:
            raise InvalidInputError(f"is over the limit of {MAX_DEPTH} levels of nesting or {MAX_ROWS:,} placemarks")
        self._open.append((tag, attrs.get("name", "")))
        self._text.clear()
        self.links += tag == "NetworkLink"
        if tag == "Placemark":
            self._feature = Feature(f"placemark {len(self.features) + 1}", [], {})

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        (tag, own_name), text = self._open.pop(), "".join(self._text).strip()
        self._text.clear()
        if (feature := self._feature) is None:
            return
        parent, parents_name = self._open[-1] if self._open else ("", "")
        if tag == "Placemark":
            points = [shape for shape in feature.shapes if shape.startswith("POINT")]
            self.features.append(feature._replace(shapes=points or feature.shapes[-1:]))
            self._feature = None
        elif (parent, tag) == ("Point", "coordinates"):
            feature.shapes.append(_point(text))
        elif tag in _OTHER_SHAPES:
            feature.shapes.append(tag)
        elif parent == "Placemark" and tag in ("name", "description"):
            feature.properties[tag] = text
        elif tag == "SimpleData" or (parent, tag) == ("Data", "value"):
            feature.properties[own_name if tag == "SimpleData" else parents_name] = text


def read_kml(text: str) -> Table:
    found = _Placemarks()
    try:
        sax.parse(io.StringIO(text.lstrip()), found)
    except SAXParseException as error:
        raise InvalidInputError(f"line {error.getLineNumber()} is not XML: {error.getMessage()}") from None
    except DefusedXmlException:
        raise InvalidInputError("declares XML entities, which KML has no use for; save it again without them") from None
    if found.links and not found.features:
        raise NoSitesError("only links to other files, which are not opened; save the places themselves as KML")
    if found.links:
        _log.warning("The file has %d links to other files. Their places are not read.", found.links)
    return feature_table(found.features, "EPSG:4326")
