"""`densecell solve`, and snapshots as people save them."""

import codecs
import gzip
import json
import subprocess

import pytest

import densecell
from densecell_client import InvalidInputError, Snapshot
from tests.support import documents
from tests.support.processes import DENSECELL, clean_environment

DOCUMENT = documents.snapshot()
DOCUMENT["cells"][0]["report"]["neighbor_gain_db"] = {"b": [-84.5, -90.1]}
TEXT = json.dumps(DOCUMENT, indent=2)
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "UTF-16, no mark": TEXT.encode("utf-16-le"),
    "48.0 for 48": json.dumps(json.loads(TEXT, parse_int=float)).encode(),
    "gzipped in two members": gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode()),
    "gzipped UTF-16": gzip.compress(TEXT.encode("utf-16")),
}


def solve(*arguments, stdin=b"", **variables):
    command = [*DENSECELL, "solve", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True, env=clean_environment(**variables), timeout=200)


@pytest.fixture(scope="module")
def expected():
    return densecell.solve(Snapshot.model_validate(DOCUMENT)).model_dump()["cells"]


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_plan_from_a_file_and_over_http(tmp_path, server, network, expected, form):
    (tmp_path / "snapshot.json").write_bytes(SAVED[form])
    assert densecell.solve(densecell.read_snapshot(tmp_path / "snapshot.json")).model_dump()["cells"] == expected
    assert server.http.put(f"{network.path}/snapshot", content=SAVED[form]).status_code == 201
    assert network.plan()["cells"] == expected


def test_solve_reads_a_pipe_and_prints_only_the_plan(expected):
    run = solve("-", stdin=SAVED["gzipped UTF-16"])
    plan = json.loads(run.stdout)
    assert (run.returncode, plan["format_version"], plan["cells"]) == (0, 1, expected)
    assert "version" not in plan


def test_solve_writes_the_same_csv_as_the_service_and_takes_options_from_variables(server, network):
    network.load(DOCUMENT | {"network": documents.settings(solver="joint")})
    network.plan()
    served = server.http.get(f"{network.path}/plans/1", headers={"accept": "text/csv"}).content
    assert solve("-", "--format", "csv", stdin=TEXT.encode(), DENSECELL_SOLVER="joint").stdout == served


@pytest.mark.parametrize(
    ("argument", "stdin", "cause"),
    [
        ("missing.json", b"", "cannot read 'missing.json': No such file"),
        (".", b"", "Is a directory"),
        ("-", TEXT[:-5].encode(), "not JSON"),
        ("-", TEXT.replace("-60", "1e-6").encode(), "cells[0].report.gain_db: must be between -250 and 0 dB"),
        ("-", TEXT.replace('"format_version": 1', '"format_version": 2').encode(), "upgrade densecell"),
    ],
    ids=["missing", "folder", "cut short", "linear", "newer"],
)
def test_bad_input_exits_2_with_one_line(argument, stdin, cause):
    run = solve(argument, stdin=stdin)
    assert (run.returncode, run.stdout, run.stderr.count(b"\n")) == (2, b"", 1)
    assert cause in run.stderr.decode()


def test_an_unknown_solver_is_refused_by_name():
    with pytest.raises(InvalidInputError, match="solver: must be 'wadpa'"):
        densecell.solve(Snapshot.model_validate(DOCUMENT), solver="best")
