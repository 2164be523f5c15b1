"""docs/running.md, typed into a shell block by block, with 20 real agents."""

import json
import re
import shutil
import stat
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.documents import NetworkApi
from tests.support.processes import eventually


@pytest.fixture
def follow(read, tmp_path):
    """With 16 more cells, and radios that note what they put on the macro."""
    reader, examples = read("docs/running.md", served=True, networks=["campus"]), tmp_path / "examples"
    (examples / "radio.py").rename(examples / "plain_radio.py")
    shutil.copy(Path(__file__).with_name("logging_radio.py"), examples / "radio.py")
    with (examples / "network.yaml").open("a") as manifest:
        manifest.writelines(f"  pole-{index}:\n" for index in range(16))
    yield reader.follow
    assert not reader.steps


def air(folder):
    """After each change of any radio: the time, the level at the macro in dBm, and the cells that are sending."""
    loads_mw = {}
    for at_s, cell, load_mw in sorted(map(json.loads, (folder / "air.jsonl").read_text().split("\n")[:-1])):
        loads_mw[cell] = load_mw
        level_dbm = 10 * np.log10(np.sum(list(loads_mw.values()), axis=0).max() + 1e-30)
        yield at_s, level_dbm, {cell for cell, load_mw in loads_mw.items() if any(load_mw)}


@pytest.mark.slow
@pytest.mark.timeout(900)  # twenty processes start at once
def test_an_operator_runs_twenty_cells_from_the_page_alone(follow, server, tmp_path):
    def on_air(check):
        def holds():
            *_, (_, level_dbm, sending) = air(tmp_path)
            assert check(level_dbm, sending), (level_dbm, sending)
            return level_dbm

        eventually(lambda: (tmp_path / "air.jsonl").exists() and any(air(tmp_path)), 300)
        return eventually(holds, 300, 0.5)

    follow()
    assert "Made 21 changes" in follow()
    assert "20 new tokens" in follow()
    assert stat.S_IMODE((tmp_path / "tokens.txt").stat().st_mode) == 0o600
    follow()
    on_air(lambda _, sending: len(sending) == 20)
    follow()
    eventually(lambda: not NetworkApi(server.http, "campus").status()["unsettled_cells"], 300)
    first_dbm = on_air(lambda level_dbm, _: level_dbm > -106)

    raised_s = time.monotonic()
    printed = follow()
    assert printed.count("~ network: macro_limit_dbm -100 -> -97") == 2
    assert re.search(r"Predicted: sum rate \+[1-9].*Nothing was changed.*Made 1 change", printed, re.DOTALL)
    on_air(lambda level_dbm, _: level_dbm > first_dbm + 2)

    assert "~ cell library: enabled true -> false" in follow()
    on_air(lambda _, sending: len(sending) == 19 and "library" not in sending)
    follow()
    on_air(lambda _, sending: len(sending) == 20)

    assert re.search(r"wall-display +viewer +made by operator", follow())
    follow()
    plan = re.search(r"operator applied a manifest  \(after plan (\d+)\)\n +~ network: macro_limit_dbm", follow())[1]
    assert follow(change=("restore 2", f"restore {plan}")).count("macro_limit_dbm -97 -> -100") == 2
    assert "macro_limit_dbm: -100\n" in (tmp_path / "campus.yaml").read_text()
    on_air(lambda level_dbm, sending: level_dbm < first_dbm + 1 and len(sending) == 20)
    follow()
    on_air(lambda _, sending: not sending)
    assert all(level_dbm <= (-100 if at_s < raised_s else -97) for at_s, level_dbm, _ in air(tmp_path))
