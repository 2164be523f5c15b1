"""What the first release stored opens whole."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import densecell
from densecell_client import Plan
from tests.support.documents import NetworkApi, load_mw, milliwatts, powers
from tests.support.processes import Server

FIXTURES = Path(__file__).with_name("fixtures")
FACTS = json.loads((FIXTURES / "facts.json").read_text())


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("upgraded"), token=FACTS["operator_token"])
    del server.env["DENSECELL_OPERATOR_TOKEN"]  # the folder has it
    with zipfile.ZipFile(FIXTURES / "data.zip") as archive:
        archive.extractall(server.data_dir)
    with server:
        yield server


def as_released(now, then):
    """Today's document without the fields that it has gained."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: as_released(value, then[name]) for name, value in now.items() if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_released, now, then))
    return now


def assert_same_powers(plan, released):
    assert [cell["id"] for cell in plan["cells"]] == [cell["id"] for cell in released["cells"]]
    now, then = (milliwatts([powers(cell) for cell in each["cells"]]) for each in (plan, released))
    np.testing.assert_allclose(now, then, rtol=1e-3)
    assert plan["sum_rate_bps"] == pytest.approx(released["sum_rate_bps"], rel=1e-4)


def heartbeat(server, cell, token, applied=None):
    path, headers = f"/v1/networks/campus/cells/{cell}/heartbeat", {"authorization": f"Bearer {token}"}
    return server.http.post(path, json={"applied_grant": applied}, headers=headers)


@pytest.mark.parametrize("name", ["wadpa", "dual", "joint", "fair"])
def test_a_released_snapshot_file_gives_the_released_plan(name):
    text = (FIXTURES / f"plan-{name}.json").read_text()
    released, plan = json.loads(text), densecell.solve(densecell.read_snapshot(FIXTURES / f"snapshot-{name}.json"))
    assert_same_powers(plan.model_dump(), released)
    assert as_released(Plan.model_validate_json(text).model_dump(mode="json"), released) == released


def test_a_released_folder_opens_whole(upgraded, tmp_path):
    """One test, since its later steps change the folder."""
    campus, town = NetworkApi(upgraded.http, "campus"), NetworkApi(upgraded.http, "town")
    assert [network["id"] for network in upgraded.http.get("/v1/networks").json()["items"]] == ["campus", "town"]
    assert [cell["id"] for cell in campus.get("/cells")["items"]] == ["lobby", "roof", "unheard", "yard"]
    for path, released in FACTS["replies"].items():
        assert as_released(upgraded.http.get(path).json(), released) == released, path
    table = upgraded.http.get(f"{town.path}/plans/1", headers={"accept": "text/csv"}).text
    assert table == FACTS["csv"]

    # Every stored plan replays, and the stored reports give the last one again.
    for version in range(1, 5):
        (tmp_path / "snapshot.json").write_text(json.dumps(town.get(f"/plans/{version}/snapshot")))
        replayed = densecell.solve(densecell.read_snapshot(tmp_path / "snapshot.json"))
        assert_same_powers(replayed.model_dump(), town.get(f"/plans/{version}"))
    fresh = town.plan()
    assert fresh["version"] == 5
    assert_same_powers(fresh, town.get("/plans/4"))

    # The grants of lobby and yard still fill the limit, so the newcomer gets next to nothing of its planned share.
    assert campus.status()["macro_reserved_dbm"] == pytest.approx(FACTS["status"]["macro_reserved_dbm"], abs=1e-3)
    for cell, grant in FACTS["grants"].items():
        assert powers(campus.get(f"/cells/{cell}")["grant"]) == powers(grant)
    newcomer = heartbeat(upgraded, "roof", FACTS["tokens"]["roof"]).raise_for_status().json()
    assert np.all(load_mw(newcomer) < 0.01 * load_mw(campus.get("/plans/2/cells/roof")))

    # The old tokens work, each for its own cell, and grant numbers go on rising.
    assert heartbeat(upgraded, "lobby", FACTS["replaced_token"]).status_code == 401
    assert heartbeat(upgraded, "lobby", FACTS["tokens"]["yard"]).status_code == 401
    for cell, held in FACTS["grants"].items():
        grant = heartbeat(upgraded, cell, FACTS["tokens"][cell], held["grant"]).raise_for_status().json()
        assert grant["grant"] > held["grant"]
        assert load_mw(grant).all()
        heartbeat(upgraded, cell, FACTS["tokens"][cell], grant["grant"]).raise_for_status()
    assert campus.status()["reserved_headroom_db"] > 0.5  # the acknowledgements freed what the old grants held
