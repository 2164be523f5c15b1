"""A snapshot that is read in parts gives what it would give whole."""

import json
import random

import pytest

from densecell.documents.packed.inputs import Inputs
from densecell.documents.parsing import parse
from densecell.documents.snapshots import large
from densecell.documents.snapshots.large import parse_inputs
from densecell_client import InvalidInputError, Snapshot
from tests.support import documents

DOCUMENT = documents.snapshot("abcdefgh") | {"macro_correction_db": [0, 1.5]}
DOCUMENT["cells"][2]["report"]["user_groups"] = [{"gain_db": -70, "neighbor_gain_db": {"a": -80}}, {"gain_db": -75}]
DOCUMENT["cells"][5]["last_downlink_dbm"] = [None, 1.234]
PART_BYTES = 600


def result(read, text):
    try:
        return read(text)
    except InvalidInputError as error:
        return type(error), str(error)


def assert_same(text):
    whole = result(lambda text: Inputs.from_snapshot(parse(Snapshot, text)), text)
    assert result(lambda text: parse_inputs(text, PART_BYTES), text) == whole
    return whole


@pytest.mark.parametrize("options", [{}, {"indent": "\t"}, {"sort_keys": True}, {"separators": (",", ":")}])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_layout_is_read_in_parts(monkeypatch, options, encoding):
    parts, text = [], json.dumps(DOCUMENT, **options).encode(encoding)
    monkeypatch.setattr(large, "parse", lambda model, part: parts.append(part) or parse(model, part))
    assert len(assert_same(text).cells) == 8
    assert len(parts) > 1
    assert max(map(len, parts)) < len(json.dumps(DOCUMENT, **options))


def test_faults_that_only_the_whole_shows_are_named(monkeypatch):
    text = json.dumps(DOCUMENT)
    assert "cells[7].id" in assert_same(text.replace('"id": "h"', '"id": "a"').encode())[1]
    assert "twice" in assert_same(text.replace(', {"id": "e"', '], "cells": [{"id": "e"').encode())[1]
    for module in ("densecell.documents.snapshots.large", "densecell_client.messages.requests"):
        monkeypatch.setattr(f"{module}.MAX_NETWORK_VALUES", 67)  # only the groups take it over
    assert "the limit is 67" in assert_same(text.encode())[1]


def test_any_damage_gives_the_same_result_or_error():
    draw, sound = random.Random(0), json.dumps(DOCUMENT).encode()
    marks = [index for index, byte in enumerate(sound) if byte in b'{}[],:"']
    refused = 0
    for _ in range(1500):
        at = draw.choice(marks) + draw.randrange(2)
        put = draw.choice([b"", b" ", b"{", b"}", b",", b"]", b'"', b"{},", b"null,", b"\x0c"])
        refused += isinstance(assert_same(sound[:at] + put + sound[at + draw.randrange(3) :]), tuple)
    assert 1000 < refused < 1500
