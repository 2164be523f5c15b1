"""Documents from NumPy's values and the like, and NumPy's arrays from a plan."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

_PLAIN = frozenset({float, int, bool, str, type(None)})
_DEEPEST = 8  # no document is deeper, and a list may hold itself


def plain(value: object, depth: int = 0) -> Any:
    """Array-likes as lists, mappings as dicts, and NumPy's scalars as Python's. The rest is left to be refused."""
    if type(value) in _PLAIN or depth > _DEEPEST or isinstance(value, bytes | bytearray):
        return value
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)
        array = array.astype(float) if array.dtype.kind == "f" else array
        return plain(array.tolist(), depth + 1) if array.dtype.kind == "O" and array.ndim else array.tolist()
    if isinstance(value, Mapping):
        return {plain(key, depth + 1): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item, depth + 1) for item in value]
    return value


def vector(value: object) -> Any:
    """As `plain`, but a row or a column of a matrix, which is all that MATLAB has, becomes one list."""
    if type(value) is list and value and type(value[0]) is float:
        return value  # as agents give it, many times a second
    if getattr(value, "ndim", 0) == 2 and 1 in getattr(value, "shape", ()):
        return [item for row in plain(value) for item in row]
    return plain(value)


def unordered(value: object) -> Any:
    return [plain(item) for item in value] if isinstance(value, Set) else vector(value)


def with_floor(floor_db: float) -> Callable[[object], Any]:
    """As `vector`, with -inf dB, which is no link at all, as the lowest value that a document has."""

    def convert(value: object) -> Any:
        spectrum = vector(value)
        if type(spectrum) is not list:
            return floor_db if spectrum == -math.inf else spectrum
        try:
            if sum(spectrum) != -math.inf:  # several times quicker than a search
                return spectrum
        except (TypeError, OverflowError):
            return spectrum  # and it is refused
        return [floor_db if item == -math.inf else item for item in spectrum]

    return convert


@dataclass(frozen=True)
class FromPython:
    """Annotates a type with a conversion of what Python callers give. JSON is parsed as if it were not there."""

    convert: Callable[[object], Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        schema = handler(source)
        return core_schema.json_or_python_schema(
            schema, core_schema.no_info_before_validator_function(self.convert, schema)
        )


def rate_text(rate_bps: float) -> str:
    scale, prefix = (1e9, "G") if rate_bps >= 1e9 else (1e6, "M") if rate_bps >= 1e6 else (1e3, "k")
    return f"{rate_bps / scale:,.2f} {prefix}bit/s"


@dataclass(frozen=True, eq=False)
class PlanArrays:
    """A plan's powers and rates, in the snapshot's order of cells. Off is 0."""

    ids: list[str]
    downlink_mw: NDArray[np.float64]  # [cell, subchannel]
    uplink_mw: NDArray[np.float64]
    downlink_bps: NDArray[np.float64]  # [cell]
    uplink_bps: NDArray[np.float64]

    def __repr__(self) -> str:
        powers = f"downlink_mw and uplink_mw {self.downlink_mw.shape}"
        return f"PlanArrays(ids, {powers}, downlink_bps and uplink_bps {self.downlink_bps.shape})"
