"""What each release stored opens whole."""

import json
import zipfile

import numpy as np
import pytest
import redis

import densecell
from densecell.store.keys import STORE_FORMAT, Shared
from densecell_client import Plan
from tests.released.releases import RELEASES, for_each_release
from tests.support.documents import NetworkApi, load_mw, milliwatts, powers
from tests.support.processes import Server

PLANS = {f"{release.commit}-{name}": (release, name) for release in RELEASES for name in release.plan_names()}


def pass_for_the_original(folder):
    """As in an upgrade in place. A copy would be distrusted for a lease, which hides whether the books were kept."""
    if (seal := folder / "store.seal").exists():
        status = (folder / "store.witness").stat()
        seal.write_text(json.dumps(json.loads(seal.read_text()) | {"witness": [status.st_ino, status.st_ctime_ns]}))


@pytest.fixture
def upgraded(release, tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("upgraded"), token=release.facts()["operator_token"])
    del server.env["DENSECELL_OPERATOR_TOKEN"]  # the folder has it
    with zipfile.ZipFile(release.folder / "data.zip") as archive:
        archive.extractall(server.data_dir)
    pass_for_the_original(server.data_dir)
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


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def heartbeat(server, cell, token, applied=None):
    path = f"/v1/networks/campus/cells/{cell}/heartbeat"
    return server.http.post(path, json={"applied_grant": applied}, headers=bearer(token))


@pytest.mark.parametrize(("release", "name"), PLANS.values(), ids=PLANS)
def test_a_released_snapshot_file_gives_the_released_plan(release, name):
    text = (release.folder / f"plan-{name}.json").read_text()
    released, plan = (
        json.loads(text),
        densecell.solve(densecell.read_snapshot(release.folder / f"snapshot-{name}.json")),
    )
    assert_same_powers(plan.model_dump(), released)
    assert as_released(Plan.model_validate_json(text).model_dump(mode="json"), released) == released


def it_answers_as_it_did(server, facts):
    http = server.http
    assert [network["id"] for network in http.get("/v1/networks").json()["items"]] == ["campus", "town"]
    cells = NetworkApi(http, "campus").get("/cells")["items"]
    assert [cell["id"] for cell in cells] == ["lobby", "roof", "unheard", "yard"]
    for path, released in facts["replies"].items():
        assert as_released(http.get(path).json(), released) == released, path
    assert http.get("/v1/networks/town/plans/1", headers={"accept": "text/csv"}).text == facts["csv"]
    for path, released in facts.get("events", {}).items():
        oldest = http.get(path).json()["items"][-len(released) :]  # alerts may have begun or ended since
        assert as_released(oldest, released) == released, path


def every_plan_replays_and_the_reports_give_the_last_again(town, plans, folder):
    for version in range(1, plans + 1):
        (folder / "snapshot.json").write_text(json.dumps(town.get(f"/plans/{version}/snapshot")))
        replayed = densecell.solve(densecell.read_snapshot(folder / "snapshot.json"))
        assert_same_powers(replayed.model_dump(), town.get(f"/plans/{version}"))
    fresh = town.plan()
    assert fresh["version"] == plans + 1
    assert_same_powers(fresh, town.get(f"/plans/{plans}"))


def named_tokens_and_the_macro_go_on(server, town, facts):
    for named in facts["named_tokens"]:
        assert server.http.get("/v1/whoami", headers=bearer(named["token"])).json().items() <= named.items()
    assert server.http.get("/v1/whoami", headers=bearer(facts["revoked_token"])).status_code == 401
    assert town.status()["macro_correction_db"] == facts["macro_correction_db"]
    path, quiet = f"{town.path}/macro/reports", {"interference_dbm": -130}
    assert server.http.post(path, json=quiet, headers=bearer(facts["macro_token"])).status_code == 202
    assert town.status()["macro_measured_dbm"] == [-130] * 6


def live_grants_keep_their_room_until_they_are_given_up(server, campus, facts):
    tokens, planned_mw = facts["tokens"], load_mw(campus.get("/plans/2/cells/roof"))
    # The grants of lobby and yard still fill the limit, so the newcomer gets next to nothing of its planned share.
    assert campus.status()["macro_reserved_dbm"] == pytest.approx(facts["status"]["macro_reserved_dbm"], abs=1e-3)
    for cell, grant in facts["grants"].items():
        assert powers(campus.get(f"/cells/{cell}")["grant"]) == powers(grant)
    newcomer = heartbeat(server, "roof", tokens["roof"]).raise_for_status().json()
    assert np.all(load_mw(newcomer) < 0.01 * planned_mw)

    # The old tokens work, each for its own cell, and grant numbers go on rising.
    assert heartbeat(server, "lobby", facts["replaced_token"]).status_code == 401
    assert heartbeat(server, "lobby", tokens["yard"]).status_code == 401
    for cell, held in facts["grants"].items():
        grant = heartbeat(server, cell, tokens[cell], held["grant"]).raise_for_status().json()
        assert grant["grant"] > held["grant"]
        assert load_mw(grant).all()
        heartbeat(server, cell, tokens[cell], grant["grant"]).raise_for_status()
    assert campus.status()["reserved_headroom_db"] > 0.5  # the acknowledgements freed what the old grants held
    newcomer = heartbeat(server, "roof", tokens["roof"], newcomer["grant"]).raise_for_status().json()
    assert load_mw(newcomer) == pytest.approx(planned_mw)
    heartbeat(server, "roof", tokens["roof"], newcomer["grant"]).raise_for_status()
    status = campus.status()
    settled = [cell for cell in campus.get("/plans/2")["cells"] if cell["id"] not in status["unsettled_cells"]]
    assert status["on_air_bps"] == pytest.approx(sum(cell["uplink_bps"] + cell["downlink_bps"] for cell in settled))
    assert status["on_air_bps"] > 0


def new_reports_mix_with_the_old(campus):
    before = campus.get("/snapshot")["cells"]
    campus.report("roof", downlink_demand_bps=1e6, user_groups=[{"gain_db": -60, "neighbor_gain_db": {"yard": -80}}])
    lobby, roof, yard = campus.get(f"/plans/{campus.plan()['version']}/snapshot")["cells"]
    assert [lobby["report"], yard["report"]] == [before[0]["report"], before[2]["report"]]
    assert len(roof["report"]["user_groups"]) == 1


@for_each_release
def test_a_released_folder_opens_whole(release, upgraded, tmp_path):
    """One test, since its later steps change the folder."""
    campus, town, facts = NetworkApi(upgraded.http, "campus"), NetworkApi(upgraded.http, "town"), release.facts()
    it_answers_as_it_did(upgraded, facts)
    every_plan_replays_and_the_reports_give_the_last_again(town, len(release.plan_names()), tmp_path)
    if release is not RELEASES[0]:
        named_tokens_and_the_macro_go_on(upgraded, town, facts)
    live_grants_keep_their_room_until_they_are_given_up(upgraded, campus, facts)
    new_reports_mix_with_the_old(campus)
    with redis.Redis(unix_socket_path=str(upgraded.data_dir / "store.sock")) as store:
        assert int(store.get(Shared.FORMAT)) == STORE_FORMAT  # which makes that release refuse it
