"""What a grant says beside its powers."""

from densecell.store import cells

NAMES = ("link_model", "objective", "downlink_shape", "min_subchannel_dbm", "always_on", "subchannel_hz")
REWRITE_AS_RELEASED = """
local account = cmsgpack.unpack(redis.call('HGET', KEYS[1], 'a'))
for _, grant in ipairs(account.grants) do grant.fields, grant.terms = nil, 'nr proportional_fair block -3.5' end
redis.call('HSET', KEYS[1], 'a', cmsgpack.pack(account))
"""


def terms_of(grant):
    return tuple(grant[name] for name in NAMES)


def test_a_grant_follows_the_settings_and_the_config_without_a_new_plan(bench):
    assert terms_of(bench.first["a"]) == ("shannon", "sum_rate", "free", None, False, 2e6)
    bench.configure("a", always_on=True)
    bench.change(bandwidth_hz=5e6)
    grant = bench.heartbeat("a", bench.first["a"])
    assert terms_of(grant) == ("shannon", "sum_rate", "free", None, True, 2.5e6)
    assert grant["grant"] > bench.first["a"]["grant"]


def test_only_the_joint_solver_asks_for_user_groups(bench):
    for solver, plugin, wanted in (("wadpa", None, False), ("joint", None, True), ("joint", "mine", False)):
        bench.change(solver=solver, solver_plugin=plugin)
        assert bench.heartbeat("a")["wants_user_groups"] is wanted


def test_a_live_grant_of_an_earlier_release_is_read(bench):
    bench.redis.client.eval(REWRITE_AS_RELEASED, 1, "densecell:net:net:accounts")
    stored = bench.run(cells.get_cell, "a").grant.model_dump()
    assert terms_of(stored) == ("nr", "proportional_fair", "block", -3.5, False, None)
    assert bench.heartbeat("a", stored)["downlink_dbm"] == stored["downlink_dbm"]
