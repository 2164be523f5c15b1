"""The one place where JSON from outside becomes a checked document, or an error that names the field."""

import codecs
import difflib
import json
import re
import typing
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MIN_GAIN_DB

_Model = TypeVar("_Model", bound=BaseModel)

MAX_NESTING = 200  # the parser's own limit; no valid document goes past 6
ID_RULE = "an id has 1 to 64 letters, digits, '.', '_' or '-', and starts with a letter or digit"
_UNION_BRANCH = re.compile(r"list\[.*|constrained-float|\[key\]")
_SHOWN_CHARACTERS = 70
_MAX_ERRORS = 10_000


class MalformedError(InvalidInputError):
    """It is not JSON at all."""


def parse(model: type[_Model], raw: bytes) -> _Model:
    """Takes UTF-8, UTF-16 and UTF-32, with or without a byte-order mark."""
    text = as_utf8(raw)
    try:
        document = model.model_validate_json(text)
    except ValidationError as error:
        raise explain(error, model) from None
    # The fast parser lets the last of two equal keys win. No valid string holds a colon, so counting finds them.
    if text.count(b":") != _count_keys(document):
        json.loads(text, object_pairs_hook=_refuse_repeats, parse_int=float)
    return document


def with_changes(document: _Model, changes: Mapping[str, object], path: str) -> _Model:
    try:
        return type(document).model_validate({**dict(document), **changes})
    except ValidationError as error:
        raise explain(error, type(document), path) from None


def as_utf8(raw: bytes) -> bytes:
    encoding = json.detect_encoding(raw)
    if encoding.startswith("utf-8"):
        return raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode(encoding).encode()
    except UnicodeError as error:
        raise MalformedError(f"not JSON: it starts like {encoding.upper()}, but is not ({error})") from None


def _count_keys(value: Any) -> int:
    """By exact types where it can: asking pydantic's `isinstance` of each spectrum would cost as much as parsing."""
    if (kind := type(value)) is list:
        return sum(map(_count_keys, value)) if value and type(value[0]) is not float and _is_model(value[0]) else 0
    if kind is dict:
        return len(value) + sum(map(_count_keys, value.values()))
    if kind is not float and _is_model(value):
        return _count_keys({name: getattr(value, name) for name in value.model_fields_set})
    return 0


def _is_model(value: object) -> bool:
    return BaseModel in type(value).__mro__


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InvalidInputError("is given twice in the same object", _shown(key))


def _shown(key: str) -> str:
    """Safe in a terminal, a log or a reply, whatever the user wrote."""
    return ascii(key[:_SHOWN_CHARACTERS])[1:-1] + ("..." if len(key) > _SHOWN_CHARACTERS else "")


def _location(error: ErrorDetails) -> list[str | int]:
    if error["type"] == "extra_forbidden":
        return list(error["loc"])
    return [part for part in error["loc"] if isinstance(part, int) or not _UNION_BRANCH.fullmatch(part)]


def _is_other_branch(error: ErrorDetails) -> bool:
    """A spectrum fails as a list and as a number. Only the form that the user chose is worth telling."""
    last = str(error["loc"][-1]) if error["loc"] else ""
    return last.startswith("list[") and error["type"] == "list_type"


def _rank(error: ErrorDetails) -> int:
    """A newer format explains any other error, and a misspelt field explains a missing one."""
    return 0 if error["loc"] == ("format_version",) else 1 if error["type"] == "extra_forbidden" else 2


def _known_fields(model: type[BaseModel], location: list[str | int]) -> list[str]:
    for part in location:
        if isinstance(part, str):
            annotation = model.model_fields[part].annotation
            model = typing.cast(type[BaseModel], next(iter(typing.get_args(annotation)), annotation))
    return list(model.model_fields)


def _range_reason(error: ErrorDetails, name: str) -> str:
    reason = f"{error['msg'].replace('Input should be', 'must be')}, not {str(error['input'])[:24]}"
    if name.endswith("_db") and name != "macro_margin_db":
        reason = f"must be between {MIN_GAIN_DB} and 0 dB, not {str(error['input'])[:24]}"
        if error["type"] == "less_than_equal":
            reason += "; give a linear gain in dB, as 10*log10(gain), and a path loss with a minus sign"
    elif "_dbm" in name and error["type"] == "less_than_equal":
        reason += "; the unit is dBm, which is 10*log10(milliwatts)"
    return reason


def _reason(error: ErrorDetails, model: type[BaseModel], location: list[str | int]) -> str:
    kind = error["type"]
    if kind == "extra_forbidden":
        known = _known_fields(model, location[:-1])
        nearest = difflib.get_close_matches(str(location[-1])[:_SHOWN_CHARACTERS].lower(), known, 1, cutoff=0.5)
        return f"unknown field; did you mean '{nearest[0]}'?" if nearest else f"unknown field; use {', '.join(known)}"
    if kind in {"less_than_equal", "less_than", "greater_than_equal", "greater_than"}:
        names = [part for part in location if isinstance(part, str)]
        return _range_reason(error, "neighbor_gain_db" if "neighbor_gain_db" in names else names[-1])
    if kind in {"float_type", "int_type"} and isinstance(error["input"], bool | str):
        given = "true or false" if isinstance(error["input"], bool) else "text in quotes"
        return f"must be a {'whole ' if kind == 'int_type' else ''}number, not {given}"
    plain = {
        "missing": "is required",
        "finite_number": "must be a finite number, not NaN or an infinity",
        "string_pattern_mismatch": ID_RULE,
        "model_type": "must be a JSON object",
    }
    return plain.get(kind) or error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")


def explain(failure: ValidationError, model: type[BaseModel], path: str = "") -> InvalidInputError:
    """The most telling of pydantic's errors, in our words. The input is never echoed whole."""
    if failure.error_count() > _MAX_ERRORS:  # listing them all would take gigabytes
        return InvalidInputError(f"the document has {failure.error_count():,} unknown or unusable fields")
    error = min((error for error in failure.errors(include_url=False) if not _is_other_branch(error)), key=_rank)
    if error["type"] == "json_invalid":
        cause = str(error.get("ctx", {}).get("error", ""))
        return MalformedError(f"not JSON: {cause}".replace("recursion limit exceeded", f"nesting over {MAX_NESTING}"))
    location = _location(error)
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{_shown(part)}" for part in location).lstrip(".")
    own = error.get("ctx", {}).get("error")
    if isinstance(own, InvalidInputError):
        return InvalidInputError(own.reason, path + ".".join(part for part in (field, own.field) if part))
    reason = _reason(error, model, location)
    return InvalidInputError(reason, path + field) if field else InvalidInputError(f"the document {reason}")
