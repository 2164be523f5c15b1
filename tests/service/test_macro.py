"""The macro's routes, and what status says of the macro."""

import densecell
from densecell_client import Snapshot
from tests.support.documents import config, powers, snapshot


def as_macro(network):
    headers = {"authorization": f"Bearer {network.call('POST', '/macro/token')['token']}"}
    return lambda method, path, body=None: network.http.request(method, network.path + path, json=body, headers=headers)


def test_the_macros_token_opens_only_its_reports_and_only_until_it_is_replaced(network):
    network.load(snapshot())
    macro, heard = as_macro(network), {"interference_dbm": -120}
    assert macro("POST", "/macro/reports", heard).status_code == 202
    others = [("DELETE", "/macro"), ("POST", "/macro/token"), ("GET", "/status"), ("POST", "/cells/a/heartbeat")]
    assert {macro(method, path, {}).status_code for method, path in others} == {401}
    as_macro(network)
    assert macro("POST", "/macro/reports", heard).status_code == 401


def test_a_bad_report_names_its_field_and_changes_nothing(network):
    network.load(snapshot())
    macro = as_macro(network)
    for heard in ([-100] * 3, 1e-10, "-100", None):
        refusal = macro("POST", "/macro/reports", {"interference_dbm": heard})
        assert (refusal.status_code, refusal.json()["field"]) == (422, "interference_dbm")
    assert network.status()["macro_report_age_s"] is None


def test_a_correction_brings_a_plan_that_aims_lower_and_that_replays_from_its_snapshot(network):
    network.load(snapshot(replan_interval_s=0))
    network.await_plan(1)
    for cell in "ab":
        network.settle(cell)
    as_macro(network)("POST", "/macro/reports", {"interference_dbm": [-94.05, -100.5]})
    plan = network.await_plan(2)
    assert [round(dbm, 1) for dbm in plan["macro_interference_dbm"]] == [-106.5, -100]
    replayed = densecell.solve(Snapshot.model_validate(network.get("/plans/2/snapshot"))).model_dump()
    assert list(map(powers, replayed["cells"])) == list(map(powers, plan["cells"]))

    network.load(network.get("/plans/1/snapshot"))
    assert network.status()["macro_correction_db"] == [6.5, 0]
    network.call("DELETE", "/macro")
    assert network.status()["macro_correction_db"] == [0, 0]


def test_a_correction_beyond_20_db_replays_and_imports_from_a_snapshot_that_releases_can_read(network):
    network.load(
        snapshot(replan_interval_s=0) | {"macro_correction_db": [20, 3], "macro_extra_correction_db": [6.6, 0]}
    )
    plan = network.await_plan(1)
    assert [round(dbm, 1) for dbm in plan["macro_interference_dbm"]] == [-126.6, -103]
    assert network.status()["macro_correction_db"] == [26.6, 3]
    document = network.get("/plans/1/snapshot")
    assert (document["format_version"], document["macro_correction_db"]) == (1, [20, 3])
    replayed = densecell.solve(Snapshot.model_validate(document)).model_dump()
    assert list(map(powers, replayed["cells"])) == list(map(powers, plan["cells"]))


def test_status_names_the_cells_whose_users_could_surprise_the_macro(network):
    network.load(snapshot(["old", "new", "empty", "one-way"]))
    network.call("PUT", "/cells/one-way", config(max_uplink_dbm=None))
    for cell, facts in {"old": {}, "new": {"knows_user_gains": True}, "empty": {"users": 0}, "one-way": {}}.items():
        network.report(cell, **facts)
    assert network.status()["unguarded_cells"] == ["old"]


def test_a_grant_carries_what_the_scheduler_needs_and_is_a_new_one_when_that_changes(network):
    network.load(snapshot())
    before = network.settle("a")
    network.change(link_model="nr", objective="proportional_fair")
    network.call("PUT", "/cells/a", config(downlink_shape="block", min_subchannel_dbm=-12.5))
    grant = network.heartbeat("a", before)
    names = ("link_model", "objective", "downlink_shape", "min_subchannel_dbm")
    assert [before[name] for name in names] == ["shannon", "sum_rate", "free", None]
    assert [grant[name] for name in names] == ["nr", "proportional_fair", "block", -12.5]
    assert grant["grant"] > before["grant"]
