"""The macro limit holds at every step, whatever the network does to requests and replies."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from hypothesis.stateful import run_state_machine_as_test as run_machine

from densecell.store import cells, networks
from densecell.store.errors import NotFoundError
from tests.grants.bench import Bench
from tests.support.documents import load_mw
from tests.support.processes import RedisServer

CELLS = ("a", "b", "c")
ROUNDING = 1 + 1e-12
any_cell = st.sampled_from(CELLS)
position = st.integers(0, 20)
weights = st.lists(st.sampled_from([0, 0, 1, 5]), min_size=4 * len(CELLS), max_size=4 * len(CELLS))


@dataclass
class Agent:
    """A cell that keeps its side of the protocol, and the controller's promises to it."""

    gain_db: list
    applied: dict | None = None
    quiet_at_s: float = 0.0
    life: int = 0  # replies to an earlier process never arrive
    live: dict = field(default_factory=dict)  # grant number -> (load in mW, end of its lease)

    @property
    def gain(self):
        return 10 ** (np.array(self.gain_db) / 10)

    def on_air_mw(self, now_s):
        return load_mw(self.applied) if self.applied and now_s < self.quiet_at_s else np.zeros(2)

    def reservation_mw(self, now_s):
        return np.max([np.zeros(2), *(load for load, ends_s in self.live.values() if now_s < ends_s)], axis=0)


class Rollout(RuleBasedStateMachine):
    def __init__(self, redis_server, edit, checks_books):
        super().__init__()
        self.bench, self.checks_books = Bench(redis_server, edit), checks_books
        self.agents = {cell: Agent([-108.0 - 2 * index, -112.0 + index]) for index, cell in enumerate(CELLS)}
        self.members = set()
        self.requests, self.replies = [], []
        self.excused = np.zeros(2, dtype=bool)  # subchannels where the limit or a gain moved under live grants
        self.killed = False

    @property
    def limit_mw(self):
        return 10 ** (self.bench.settings["macro_limit_dbm"] / 10)

    def at_macro_mw(self, power_of):
        return sum(power_of(agent, self.bench.now_s) * agent.gain for agent in self.agents.values())

    @initialize(shares=weights)
    def start(self, shares):
        for cell in CELLS:
            self.join(cell)
        self.publish(shares)

    @rule(cell=any_cell)
    def join(self, cell):
        self.bench.join(cell, self.agents[cell].gain_db)
        self.members.add(cell)

    @rule(cell=any_cell)
    def delete(self, cell):
        if cell in self.members:
            self.bench.run(cells.delete_cell, cell)
            self.members.remove(cell)

    @rule(shares=weights)
    def recreate_network(self, shares):
        self.bench.run(networks.delete_network)
        self.bench.change()
        self.start(shares)

    @rule(shares=weights)
    def publish(self, shares):
        """Any plan that fills the limit."""
        share = np.reshape(shares, (len(CELLS), 2, 2)) * [[[cell in self.members]] for cell in CELLS]
        share = share / np.maximum(share.sum(axis=(0, 1)), 1) * (1 - 1e-6)
        plan = {cell: share[index] * self.limit_mw / self.agents[cell].gain for index, cell in enumerate(CELLS)}
        assert self.bench.publish({cell: plan[cell] for cell in sorted(self.members)})

    @rule(cell=any_cell)
    def send(self, cell):
        agent = self.agents[cell]
        self.requests.append((cell, agent.life, agent.applied and agent.applied["grant"], self.bench.now_s))

    @precondition(lambda self: self.requests)
    @rule(index=position, repeat=st.booleans())
    def request_arrives(self, index, repeat):
        index %= len(self.requests)
        cell, life, applied, sent_s = self.requests[index] if repeat else self.requests.pop(index)
        agent, now_s = self.agents[cell], self.bench.now_s
        try:
            grant = self.bench.heartbeat(cell, applied)
        except NotFoundError:
            assert cell not in self.members
            return
        agent.live = {number: terms for number, terms in agent.live.items() if number >= (applied or 0)}
        raised = load_mw(grant) > agent.reservation_mw(now_s) * ROUNDING
        load, ends_s = agent.live.get(grant["grant"], (load_mw(grant), 0))
        assert (load == load_mw(grant)).all(), "one number stood for two grants"
        agent.live[grant["grant"]] = load, max(ends_s, now_s + grant["lease_s"])
        self.replies.append((cell, life, grant, sent_s))
        if self.checks_books:
            assert (self.at_macro_mw(Agent.reservation_mw)[raised] <= self.limit_mw * ROUNDING).all(), "raised too far"

    @precondition(lambda self: self.replies)
    @rule(index=position, fate=st.sampled_from(["arrives", "arrives", "repeats", "is lost"]))
    def reply(self, index, fate):
        index %= len(self.replies)
        cell, life, grant, sent_s = self.replies[index] if fate == "repeats" else self.replies.pop(index)
        agent = self.agents[cell]
        if fate == "is lost" or life != agent.life or (agent.applied and grant["grant"] < agent.applied["grant"]):
            return
        renewed_s = agent.quiet_at_s if agent.applied and grant["grant"] == agent.applied["grant"] else 0
        agent.applied, agent.quiet_at_s = grant, max(renewed_s, sent_s + grant["lease_s"])

    @rule(order=st.lists(any_cell, min_size=2, max_size=6), deaf=st.none() | any_cell)
    def prompt_heartbeats(self, order, deaf=None):
        """The replies to the deaf cell stay on their way."""
        for cell in order:
            self.send(cell)
            self.request_arrives(-1, repeat=False)
            if cell in self.members and cell != deaf:
                self.reply(-1, "arrives")
            self.macro_is_protected()

    @rule(shares=weights, deaf=any_cell)
    def roll_out_past_a_deaf_cell(self, shares, deaf):
        self.publish(shares)
        self.prompt_heartbeats(CELLS * 3, deaf)

    @rule(seconds=st.sampled_from([0.5, 3, 9.5, 10]))
    def time_passes(self, seconds):
        self.bench.advance(seconds)

    @rule(lease_s=st.sampled_from([1, 10]))
    def change_lease(self, lease_s):
        self.bench.change(lease_s=lease_s)

    @rule(margin_db=st.sampled_from([0, 2]))
    def change_margin(self, margin_db):
        self.bench.change(macro_margin_db=margin_db)

    @rule(cell=any_cell)
    def agent_restarts(self, cell):
        agent = self.agents[cell]
        agent.applied, agent.life = None, agent.life + 1

    @precondition(lambda self: not self.killed)
    @rule()
    def store_is_killed(self):
        self.killed = True
        self.bench.redis.kill()
        self.bench.redis.start()

    @rule(limit_dbm=st.sampled_from([-100, -104]))
    def move_limit(self, limit_dbm):
        self.excused |= limit_dbm < self.bench.settings["macro_limit_dbm"]
        self.bench.change(macro_limit_dbm=limit_dbm)

    @rule(cell=any_cell, subchannel=st.integers(0, 1), gain_db=st.sampled_from([-115.0, -110.0, -10.0]))
    def move_gain(self, cell, subchannel, gain_db):
        if cell in self.members:
            gains_db = self.agents[cell].gain_db
            self.excused[subchannel] |= gain_db > gains_db[subchannel]
            gains_db[subchannel] = gain_db
            self.bench.report(cell, gains_db)

    @invariant()
    def macro_is_protected(self):
        self.excused &= self.at_macro_mw(Agent.reservation_mw) > self.limit_mw
        over = self.at_macro_mw(Agent.on_air_mw) > self.limit_mw * ROUNDING
        assert not (over & ~self.excused).any(), "over the limit"

    @rule(order=st.permutations(CELLS))
    def one_heartbeat_each_restores_the_limit(self, order):
        if self.checks_books and self.members == set(CELLS):
            self.prompt_heartbeats(order)
            assert (self.at_macro_mw(Agent.on_air_mw) <= self.limit_mw * ROUNDING).all()

    @rule(shares=weights, rounds=st.lists(st.permutations(CELLS), min_size=3, max_size=3))
    def three_heartbeats_each_settle_a_plan(self, shares, rounds):
        self.start(shares)
        for order in rounds:
            self.prompt_heartbeats(order)
        assert all(agent.applied["settled"] for agent in self.agents.values())

    def teardown(self):
        self.bench.close()


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


def explore(redis_server, edit=lambda source: source, checks_books=True):
    limits = settings(
        max_examples=50,
        stateful_step_count=50,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_machine(lambda: Rollout(redis_server, edit, checks_books), settings=limits)


def test_the_limit_holds_after_every_step(redis_server):
    explore(redis_server)


@pytest.mark.parametrize(
    ("rule_text", "instead"),
    [
        ("exceeded = obey_reservations(heard, account, as_heard(safe, wideband), shed, paused_until_ms)", ""),
        ("known and applied or 0)", "account.last)"),
        ("account.agent_left, account.sender = nil, nil", "release(cell, account, math.huge)"),
    ],
    ids=["raises ignore reservations", "a cut counts before it is acknowledged", "deleting a cell frees its share"],
)
def test_what_is_on_the_air_breaks_the_limit_when_a_rule_is_taken_out(redis_server, rule_text, instead):
    with pytest.raises(AssertionError, match="over the limit"):
        explore(redis_server, lambda source: source.replace(rule_text, instead), checks_books=False)
