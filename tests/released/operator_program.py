"""A user's program, written against what commit f4def49 added to the client. Do not adapt it.

Usage: operator_program.py URL OPERATOR_TOKEN NETWORK, on the network that client_program.py has left.
"""

import asyncio
import json
import sys

import densecell_client
from densecell_client import Client, Manifest, RefusedError, Report, WhatIf
from densecell_client.messages import Alert, Applied, Edit, Event, Identity, NamedToken, PlanDiff, TokenHolders


async def refusal(call):
    try:
        await call
    except RefusedError as error:
        return error.status
    raise AssertionError("it was not refused")


async def change(operator, network):
    seen = await operator.etag(network)
    assert (await operator.patch_network(network, {"lease_s": 40}, if_match=seen)).lease_s == 40
    assert await refusal(operator.patch_network(network, {"lease_s": 50}, if_match=seen)) == 412
    seen = await operator.etag(network, "yard")
    assert (await operator.patch_cell(network, "yard", {"y_m": 4}, if_match=seen)).y_m == 4

    manifest = await operator.get_manifest(network)
    assert isinstance(manifest, Manifest)
    assert (await operator.put_manifest(network, manifest, dry_run=True, prune=True)).changes == []
    settings = manifest.network.model_copy(update={"lease_s": 45.0})
    applied = await operator.put_manifest(network, manifest.model_copy(update={"network": settings}))
    assert isinstance(applied, Applied)
    assert applied.changes == [Edit(cell=None, field="lease_s", before=40, after=45)]


async def go_back(operator, network):
    report = Report(gain_db=-60, self_interference_db=-105, macro_gain_db=-110, users=2, knows_user_gains=True)
    await operator.report(network, "yard", report)
    first = await operator.create_plan(network)
    await operator.apply_what_if(network, WhatIf(network={"macro_limit_dbm": -106}))
    second = await operator.create_plan(network)
    difference = await operator.diff_plans(network, first.version, second.version)
    assert isinstance(difference, PlanDiff)
    assert [edit.field for edit in difference.changes] == ["macro_limit_dbm"]
    assert (await operator.restore_plan(network, first.version)).plan_version > second.version
    assert (await operator.get_network(network)).macro_limit_dbm == -100
    events = [event async for event in operator.events(network)]
    assert {type(event) for event in events} == {Event}
    assert {"network_changed", "cell_changed"} <= {event.action for event in events}


async def hand_out_tokens(url, operator, network):
    name = f"wall-{network}"
    async with Client(url, await operator.create_named_token(name, "viewer")) as viewer:
        assert await viewer.whoami() == Identity(name=name, role="viewer")
        assert [type(token) async for token in operator.named_tokens() if token.name == name] == [NamedToken]
        assert await refusal(viewer.create_plan(network)) == 403
        await operator.revoke_named_token(name)
        assert await refusal(viewer.status(network)) == 401
    assert set(await operator.create_tokens(network)) == {"yard"}
    await operator.revoke_token(network, "lobby")
    assert await operator.token_holders(network) == TokenHolders(cells=["yard"], cells_without=["lobby"], macro=False)


async def hear_the_macro(url, operator, network):
    async with Client(url, await operator.create_macro_token(network)) as macro:
        await macro.report_macro(network, [-90, -130, -130, -130])
        status = await operator.status(network)
        assert (status.macro_verdict, status.macro_measured_dbm[0]) == ("over", -90)
        assert {type(alert) for alert in status.alerts} == {Alert}
        await operator.revoke_macro_token(network)
        assert await refusal(macro.report_macro(network, -130)) == 401
    await operator.forget_macro_reports(network)
    assert (await operator.status(network)).macro_report_age_s is None


async def main(url, token, network):
    async with Client(url, token, timeout_s=60) as operator:
        await change(operator, network)
        await go_back(operator, network)
        await hand_out_tokens(url, operator, network)
        await hear_the_macro(url, operator, network)
    print(json.dumps({"library": densecell_client.__file__}))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
