"""YAML or JSON as plain values that remember their lines.

Only the syntax is the library's. Its types would read the ids `007`, `1e5` and `true` as something other than text.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from densecell_client.errors import InvalidInputError

_MAX_NESTING = 20
_MAX_KEYS = 500_000
_NUMBER = re.compile(r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d{1,18}")
_WORDS = {"null": None, "~": None, "true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# What word processors and web pages leave in pasted text. No valid value holds any of these.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2212\u2013\u201c\u201d\u2018\u2019", "  --\"\"''", "\ufeff\u200b\x1a")


class LineError(InvalidInputError):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


class Lined(dict[str, Any]):
    """A mapping that knows the line of each key."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}
        self.empty: set[str] = set()  # keys with nothing after the colon

    def line_of(self, path: str) -> int | None:
        """Of the value at a path such as `cells.a.b.x_m`, or of the nearest one around it. An id may hold dots."""
        starts = [key for key in self if path == key or path.startswith((f"{key}.", f"{key}["))]
        if (key := max(starts, key=len, default=None)) is None:
            return None
        inner = self[key].line_of(path[len(key) + 1 :]) if isinstance(self[key], Lined) else None
        return inner or self.lines[key]


def _scalar(event: events.ScalarEvent) -> Any:
    text: str = event.value
    if event.style or str(event.tag).endswith(":str"):
        return text
    if _NUMBER.fullmatch(text):
        digits = text.replace("_", "")
        return int(digits) if _WHOLE.fullmatch(digits) else float(digits)
    return _WORDS.get(text.lower(), text) if text else None


class _Builder:
    def __init__(self, stream: Iterator[Any], max_values: int) -> None:
        self._stream, self._max_values = stream, max_values
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, and its counts of values and keys
        self._values = self._keys = 0

    def value(self, event: Any, depth: int = 0) -> Any:
        line, values, keys = event.start_mark.line + 1, self._values, self._keys
        if depth > _MAX_NESTING:
            raise LineError(line, f"nesting is over {_MAX_NESTING} levels")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise LineError(line, f"no anchor {event.anchor[:64]!a} is complete before this alias")
            found, values, keys = self._anchors[event.anchor]
            self._count(line, values, keys)
            return found
        self._count(line, 1, 0)
        if isinstance(event, events.ScalarEvent):
            found = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            found = [self.value(item, depth + 1) for item in self._until(events.SequenceEndEvent)]
        else:
            found = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = found, self._values - values, self._keys - keys
        return found

    def _count(self, line: int, values: int, keys: int) -> None:
        self._values, self._keys = self._values + values, self._keys + keys
        if self._values > self._max_values or self._keys > _MAX_KEYS:
            most = f"{self._max_values:,} values or {_MAX_KEYS:,} keys"
            raise LineError(line, f"with its aliases written out, the file has more than {most}")

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), end):
            yield event

    def _mapping(self, depth: int) -> Lined:
        own, merged = Lined(), []
        for name in self._until(events.MappingEndEvent):
            line = name.start_mark.line + 1
            if not isinstance(name, events.ScalarEvent):
                raise LineError(line, "a key must be plain text")
            self._count(line, 0, 1)
            key, value = name.value, self.value(event := next(self._stream), depth + 1)
            if key == "<<":
                merged += [(line, part) for part in (value if isinstance(value, list) else [value])]
                continue
            if key in own:
                raise LineError(line, f"{key[:70]!a} is given twice; it is on line {own.lines[key]} too")
            own[key], own.lines[key] = value, line
            if isinstance(event, events.ScalarEvent) and not event.value and not event.style:
                own.empty.add(key)
        for line, part in merged:
            if not isinstance(part, Lined):
                raise LineError(line, "<< takes an alias of a mapping, or a list of them")
            for key in [key for key in part if key not in own]:
                own[key], own.lines[key] = part[key], part.lines[key]
                own.empty |= part.empty & {key}
        return own


def decoded(raw: bytes) -> str:
    """Valid values are ASCII, so a comment in some older code page can be passed over."""
    text = raw.decode(json.detect_encoding(raw), "replace").translate(_TYPOGRAPHY)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _syntax_error(error: MarkedYAMLError, text: str) -> LineError:
    lines, mark = text.split("\n"), error.problem_mark or error.context_mark
    line = min(mark.line + 1, len(lines))
    if "\t" in lines[line - 1].partition(lines[line - 1].strip() or "\n")[0]:
        return LineError(line, "YAML is indented with spaces, and this line has a tab")
    began = error.context_mark and error.context_mark.line + 1
    context = f", {error.context} from line {began}" if began and began != line else ""
    return LineError(line, f"not YAML or JSON: {ascii(error.problem)[1:-1][:200]}{context}")


def read_values(text: str, max_values: int) -> Any:
    """The one document of the text, or None if there is none."""
    text = re.sub(r"(?<=\S)[ \t]*\t[ \t]*|^[ \t]+$", " ", text, flags=re.MULTILINE)  # tabs that do not indent
    if text.lstrip().startswith("{"):
        text = re.sub(r"(?<!\S)//", "#", text.replace("\t", " "))  # comments, as editors allow them in JSON
    stream, found = YAML(typ="safe", pure=True).parse(text), None
    try:
        for start in (event for event in stream if isinstance(event, events.DocumentStartEvent)):
            value = _Builder(stream, max_values).value(next(stream))
            if found is not None and value is not None:
                raise LineError(start.start_mark.line + 1, "a second document starts here; give one network in a file")
            found = value if found is None else found
    except MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except ReaderError as error:
        raise LineError(text.count("\n", 0, error.position) + 1, "not YAML or JSON: this is not text") from None
    except (YAMLError, AssertionError) as error:  # the library asserts that a %YAML version is one that it knows
        raise InvalidInputError(f"not YAML or JSON: {str(error)[:200]!a}") from None
    return found
