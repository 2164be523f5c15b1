"""Writes `fixtures/COMMIT` by running the release that is on PYTHONPATH. README.md has the command."""

import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import redis

import densecell_client
from densecell_emulator import scenario
from tests.released.surface import surface
from tests.support.documents import NetworkApi, config, settings
from tests.support.processes import Server

FIXTURES = Path(__file__).with_name("fixtures") / sys.argv[1]
IS_FIRST = sys.argv[1] == "3892297"
FOR_DECADES_S = 1e9
KEPT = {"replan_interval_s": None, "report_ttl_s": FOR_DECADES_S}
SOLVERS = {
    "wadpa": {"solver": "wadpa"},
    "dual": {"solver": "dual"},
    "joint": {"solver": "joint"},
    "fair": {"solver": "joint", "objective": "proportional_fair"},
}


def write(name, document):
    (FIXTURES / name).write_text(json.dumps(document, separators=(",", ":")) + "\n")


def first_subchannels(value, count=6):
    if isinstance(value, dict):
        return {name: first_subchannels(part, count) for name, part in value.items()}
    return value[:count] if isinstance(value, list) else value


def keep_a_plan(town, name):
    plan = town.plan()
    write(f"plan-{name}.json", plan)
    write(f"snapshot-{name}.json", town.get(f"/plans/{plan['version']}/snapshot"))


def make_town(town):
    """Five varied cells, and a plan by each solver."""
    drawn = scenario("dense", 5, seed=3).model_dump(mode="json")
    cells = [first_subchannels(cell) for cell in drawn["cells"]]
    cells[1]["config"] |= {"duplex": "half", "blocked_subchannels": [0, 4]}
    cells[2]["config"] |= {"max_uplink_dbm": None, "min_uplink_bps": 0}
    network = drawn["network"] | KEPT | {"subchannels": 6, "macro_limit_dbm": [-100, -100, -95, -95, -90, None]}
    town.load({"network": network, "cells": cells})
    for name, changes in SOLVERS.items():
        town.change(**changes)
        keep_a_plan(town, name)


def add_shapes_and_a_correction(town):
    """What f4def49 added to plans. Returns the macro's token."""
    document = town.get("/snapshot")
    configs = (
        {"downlink_shape": "carrier", "wideband_control": True},
        {"downlink_shape": "masked", "min_subchannel_dbm": -20},
        {"downlink_shape": "block", "max_subchannel_dbm": 15},
        {"enabled": False},
        {},
    )
    facts = ({"users": 7, "knows_user_gains": True}, {"users": 1}, {"knows_user_gains": True}, {}, {"users": 0})
    for cell, more_config, more_report in zip(document["cells"], configs, facts, strict=True):
        cell["config"] |= more_config
        cell["report"] |= more_report
    document["cells"][1]["report"]["macro_gain_db"] = -113.123456  # off the grid, so it is packed in eight bytes
    document["network"] |= {"link_model": "nr", "solver": "wadpa", "objective": "sum_rate"}
    town.load(document)
    keep_a_plan(town, "shaped")
    for cell in document["cells"]:
        town.settle(cell["id"])
    token = town.call("POST", "/macro/token")["token"]
    town.call("POST", "/macro/reports", {"interference_dbm": [-96, -96, -130, -130, -130, -130]})
    assert any(town.status()["macro_correction_db"])
    town.change(link_model="lte", solver="joint", objective="proportional_fair")
    keep_a_plan(town, "corrected")
    return token


def make_named_tokens(http):
    roles = {"wall": "viewer", "night-shift": "operator", "gone": "operator"}
    tokens = {name: http.post("/v1/tokens", json={"name": name, "role": role}).json() for name, role in roles.items()}
    http.delete("/v1/tokens/gone").raise_for_status()
    return {"revoked_token": tokens.pop("gone")["token"], "named_tokens": list(tokens.values())}


def make_campus(campus, store):
    """`lobby` and `yard` fill the limit, and have not heard of a later plan that makes room for `roof`."""
    campus.call("PUT", "", settings(**KEPT, lease_s=86_400))
    for cell in ("lobby", "yard", "roof", "unheard"):
        campus.call("PUT", f"/cells/{cell}", config(x_m=len(cell), y_m=-3))
    if not IS_FIRST:
        campus.call("PATCH", "/cells/lobby", {"downlink_shape": "carrier", "wideband_control": True})
    replaced = campus.token("lobby")
    tokens = {cell: campus.token(cell) for cell in ("lobby", "yard", "roof")}
    facts = {} if IS_FIRST else {"users": 3, "knows_user_gains": True}
    campus.report("lobby", neighbor_gain_db={"yard": [-110, -112]}, background_dbm=-110, **facts)
    campus.report("yard", macro_gain_db=[-112, -117])
    campus.plan()
    # The API allows a lease of a day at most, and these grants must stay live for as long as the tests are run.
    state = f"densecell:net:{campus.name}:state"
    allowed = store.hget(state, "settings")
    store.hset(state, "settings", json.dumps(json.loads(allowed) | {"lease_s": FOR_DECADES_S}))
    grants = {cell: campus.settle(cell) for cell in ("lobby", "yard")}
    store.hset(state, "settings", allowed)
    campus.report("roof")
    campus.plan()
    return {"tokens": tokens, "replaced_token": replaced, "grants": grants, "status": campus.status()}


def pack(name, folder, files):
    with zipfile.ZipFile(FIXTURES / name, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(files):
            archive.write(file, file.relative_to(folder))


def main():
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder, token="the-released-operator-token")
        with server, redis.Redis(unix_socket_path=str(server.data_dir / "store.sock")) as store:
            town, campus = NetworkApi(server.http, "town"), NetworkApi(server.http, "campus")
            make_town(town)
            facts = make_campus(campus, store) | {"operator_token": server.token}
            paths = ("", "/snapshot", "/plans", "/plans/1", "/plans/1/snapshot", "/plans/latest")
            if not IS_FIRST:
                facts |= make_named_tokens(server.http) | {"macro_token": add_shapes_and_a_correction(town)}
                facts["macro_correction_db"] = town.status()["macro_correction_db"]
                logs = (f"{town.path}/events", f"{campus.path}/events", "/v1/events")
                facts["events"] = {path: server.http.get(path).json()["items"] for path in logs}
                paths += ("/manifest", "/tokens", "/plans/latest/snapshot", "/plans/2/diff?from=1")
            facts["replies"] = {api.path + path: api.get(path) for api in (town, campus) for path in paths}
            facts["csv"] = server.http.get(f"{town.path}/plans/1", headers={"accept": "text/csv"}).text
            write("facts.json", facts)
            server.http.get("/v1/networks/none")
            (FIXTURES / "surface.txt").write_text("\n".join(sorted(surface(server.http))) + "\n")
        (server.data_dir / "operator-token").write_text(server.token + "\n")
        files = (file for file in server.data_dir.rglob("*") if file.is_file() and file.suffix != ".log")
        pack("data.zip", server.data_dir, files)
    client = Path(densecell_client.__file__).parent
    pack("client.zip", client.parent, client.rglob("*.py"))


if __name__ == "__main__":
    main()
