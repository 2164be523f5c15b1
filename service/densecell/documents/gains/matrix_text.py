"""A matrix from CSV or columns of text, with or without labels."""

import csv
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densecell_client.errors import InvalidInputError

_Line = tuple[int, list[str]]  # its number, and its fields


class Labelled(NamedTuple):
    values: NDArray[np.float64]
    rows: list[str]  # empty if there are no labels
    columns: list[str]


def _number(text: str) -> float | None:
    """No gain reaches a thousand, so a comma can only be a decimal mark."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").lstrip("'"))
    except ValueError:
        return None


def _lines(text: str) -> list[_Line]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|")]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith(("#", "%", "sep="))]
    last = lines[-1][1].strip() if lines else ""
    delimiter = next((mark for mark in ";\t|," if mark in last), None)
    if delimiter is None or re.fullmatch(r"\S+,\d\S*( +\S+,\d\S*)+", last):
        return [(number, [field.strip('"') for field in line.split()]) for number, line in lines]
    rows = [(n, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) for n, line in lines]
    rows = [(number, [field.strip() for field in fields]) for number, fields in rows]
    for edge in (-1, 0):  # a separator at the end of each line, or an empty first column
        while all(len(fields) > 1 and not fields[edge] for _, fields in rows):
            for _, fields in rows:
                del fields[edge]
    return rows


def _counts_up(labels: list[str]) -> bool:
    """As pandas labels rows and columns unless it is told not to."""
    return len(labels) > 1 and any(labels == [str(n + first) for n in range(len(labels))] for first in (0, 1))


def _are_labels(fields: list[str]) -> bool:
    return _counts_up(fields) or all(field and _number(field) is None for field in fields)


def _spelled_as(rows: list[str], columns: list[str]) -> list[str]:
    """The columns' labels, in the letter case of the rows' if that is all that differs."""
    by_folded = {label.casefold(): label for label in rows}
    folded = [label.casefold() for label in columns]
    return [by_folded[label] for label in folded] if sorted(folded) == sorted(by_folded) else columns


def read_matrix(text: str) -> Labelled:
    if not (lines := _lines(text)):
        raise InvalidInputError("holds no numbers")
    width = Counter(len(fields) for _, fields in reversed(lines)).most_common(1)[0][0]
    while len(lines) > 1 and width > 1 and not any(lines[0][1][1:]) and _number(lines[0][1][0]) is None:
        del lines[0]  # a title
    first, firsts = lines[0][1], [fields[0] for _, fields in lines]
    # Numbers are labels only if they count up, or if both edges have the same ones after a corner that is no number.
    mirrored = _number(first[0]) is None and sorted(first[1:]) == sorted(firsts[1:])
    has_header = len(lines) > 1 and (mirrored or _are_labels(first) or (not first[0] and _are_labels(first[1:])))
    body = lines[has_header:]
    has_names = width == len(body) + 1 and (mirrored or not first[0] or _are_labels(firsts[has_header:]))
    if not has_names and width > 1 and all(name and _number(name) is None for name in firsts[has_header:]):
        raise InvalidInputError(
            f"has {len(body)} labelled rows and {width - 1} columns beside the labels, but the matrix must be square; "
            "delete any totals, notes or units"
        )
    values = np.empty((len(body), width - has_names))
    for row, (number, fields) in enumerate(body):
        if len(fields) != width:
            raise InvalidInputError(f"line {number} has {len(fields)} fields, but most have {width}")
        numbers = list(map(_number, fields[has_names:]))
        if None in numbers:
            column = numbers.index(None) + has_names
            raise InvalidInputError(
                f"line {number}, column {column + 1}: {fields[column][:40]!a} is not a number. The file must hold a "
                "square matrix, in which no link is 0 as a linear gain, or -inf in dB"
            )
        values[row] = numbers
    rows = firsts[has_header:] * has_names
    return Labelled(values, rows, _spelled_as(rows, first[-len(body) :] * has_header))
