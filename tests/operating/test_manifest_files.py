"""Manifests as people save them."""

import json
import re
from pathlib import Path

import pytest
import yaml

from densecell.documents.manifests.files import manifest_yaml, read_manifest_file
from densecell_client import InvalidInputError
from densecell_client.messages.operations import Manifest

EXAMPLE = Path(__file__).parents[2] / "examples" / "network.yaml"
HEAD = """network:
  subchannels: 4
  bandwidth_hz: 100e6
  macro_limit_dbm: -100
cell_defaults:
  max_downlink_dbm: 30
  max_uplink_dbm: 23
cells:
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "net.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_manifest_file(str(tmp_path / "net.yaml")).manifest()

    return read


def test_ids_stay_text_and_numbers_are_numbers(read):
    ids = ["no", "007", "1e5", "1.10", "true", "null", "2024-01-02", "0x1F"]
    found = read(HEAD + "".join(f"  {cell}:\n" for cell in ids) + "  a: {enabled: no, x_m: 010, y_m: 1_000.5}\n")
    assert list(found.cells) == [*ids, "a"]
    assert (found.network.bandwidth_hz, found.cells["a"]) == (1e8, {"enabled": False, "x_m": 10, "y_m": 1000.5})


def test_anchors_and_merges_share_fields(read):
    found = read(HEAD + "  a: &indoor {duplex: half, x_m: 1}\n  b: {x_m: 2, <<: *indoor}\n  c: *indoor\n")
    assert [(cell["duplex"], cell["x_m"]) for cell in found.cells.values()] == [("half", 1), ("half", 2), ("half", 1)]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r"),
        lambda text: f"# café\n{text}".encode("cp1252"),
        lambda text: f"%YAML 1.1\n---\n{text}...\n---\n",
        lambda text: text.replace(": ", ":\t").replace("\n", " \t\n"),
        lambda text: text.replace("  ", "\u00a0\u00a0").replace(" -", " \u2212"),
    ],
)
def test_the_way_it_was_saved_makes_no_difference(read, save):
    assert read(save(EXAMPLE.read_text())) == read(EXAMPLE.read_text())


@pytest.mark.parametrize("indent", [None, 2, "\t"])
def test_json_is_read_alike(read, indent):
    wanted = read(EXAMPLE.read_text())
    assert read(json.dumps(wanted.model_dump(), indent=indent)) == wanted
    assert read(json.dumps(wanted.model_dump(), indent=indent).replace(",\n", ", // why: so\n")) == wanted


def test_an_export_reads_the_same_here_and_under_yaml_1_1(read):
    cells = {cell: {"x_m": 1e-5, "y_m": 0.1 + 0.2} for cell in ["no", "007", "1e5", "Null", "1.10", "a-b", "y"]}
    wanted = Manifest(**read(HEAD).model_dump() | {"cells": cells | {"plain": {}}})
    assert read(manifest_yaml(wanted)) == wanted
    assert yaml.safe_load(manifest_yaml(wanted)) == wanted.model_dump()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "  a.b:\n    x_m: 1\n    duplx: half\n  a:\n", "line 11: cells.a.b.duplx: unknown field; did you mean"),
        (HEAD + "  a:\n  b:\n  a:\n", "line 11: 'a' is given twice; it is on line 9"),
        (HEAD + "  a:\n  my cell:\n", "line 10: cells.my cell: an id has"),
        (HEAD + "  a:\n\tx_m: 1\n", "line 10: YAML is indented with spaces"),
        (HEAD + "  a: {x_m: 1\n  b: {}\n", "line 10: not YAML or JSON"),
        (HEAD + "  a: 5\n", "line 9: cells.a: must be a mapping"),
        (HEAD + "  - id: a\n", "line 8: cells must be a mapping"),
        (HEAD + "  a:\n    blocked_subchannels: [4]\n", "line 10: cells.a.blocked_subchannels: there is no subchannel"),
        (HEAD + "  a: &a {x_m: *a}\n", "line 9: no anchor 'a'"),
        (HEAD + "---\n" + HEAD, "line 9: a second document"),
        (HEAD.replace(" -100", ""), "line 4: 'macro_limit_dbm' has no value"),
        (HEAD.replace("-100", "-100 dBm"), "line 4: network.macro_limit_dbm: must be a number, not text"),
        (HEAD.replace("-100", "-.inf"), "line 4: network.macro_limit_dbm"),
        (HEAD.replace("23", "230"), "line 7: cell_defaults.max_uplink_dbm"),
        (HEAD.replace("  max_uplink_dbm: 23\n", "") + "  a:\n", "line 8: cells.a.max_uplink_dbm: is required"),
        (HEAD.replace("cells", "cell"), "line 8: cell: unknown field; did you mean 'cells'"),
        ('{"network": {\n"subchannels": 0}}', "line 2: network.subchannels"),
        ("", "it is not a manifest"),
        ("a: " + "[" * 5000, "line 1: nesting"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "aliases written out",
        ),
        (b"PK\x03\x04\x14\x01", "this is not text"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_an_error_names_the_line(read, text, message):
    with pytest.raises(InvalidInputError, match=f"net.yaml: .*{re.escape(message)}"):
        read(text)
