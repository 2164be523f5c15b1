"""A model of cells, of the network between them and the controller, and of all that can go wrong there."""

import contextlib
from dataclasses import dataclass, field

import numpy as np
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from densecell.store import cells, networks, tokens
from densecell.store.askers import OWNER
from densecell.store.errors import ConflictError, NotFoundError, UnavailableError
from densecell.store.macro import read_macro
from densecell.store.reports import Origin
from tests.grants.bench import Bench
from tests.support.documents import milliwatts

CELLS, WIDTH = ("a", "b", "c"), 3
AGENTS = (*CELLS, "a-clone")
ROUNDING = 1 + 1e-12
HARDWARE = [
    {},
    {},
    {"downlink_shape": "masked", "wideband_control": True},
    {"downlink_shape": "block", "min_subchannel_dbm": -5},
    {"downlink_shape": "carrier", "max_subchannel_dbm": 8},
    {"wideband_control": True, "min_subchannel_dbm": -10},
    {"always_on": True},
    {"always_on": True, "downlink_shape": "masked"},
    {"always_on": True, "downlink_shape": "block", "min_subchannel_dbm": -10},
    {"always_on": True, "downlink_shape": "carrier", "min_subchannel_dbm": -10},
    {"always_on": True, "wideband_control": True, "min_subchannel_dbm": -10},
]
FOOTHOLD_ROUNDS = 5  # book it, cut the others, acknowledge, move, acknowledge
any_cell, any_agent, position = st.sampled_from(CELLS), st.sampled_from(AGENTS), st.integers(0, 20)
weights = st.lists(st.sampled_from([0, 0, 1, 5]), min_size=2 * WIDTH * len(CELLS), max_size=2 * WIDTH * len(CELLS))


def felt_mw(power_mw, hardware):
    up_mw, down_mw = power_mw
    return up_mw + (down_mw.max() if hardware.get("wideband_control") else down_mw)


def power_of(grant):
    return milliwatts([grant["uplink_dbm"], grant["downlink_dbm"]])


def can_send(grant, hardware):
    sent = [dbm for dbm in grant["uplink_dbm"] + grant["downlink_dbm"] if dbm is not None]
    on = "".join(" " if dbm is None else "x" for dbm in grant["downlink_dbm"])
    shape = hardware.get("downlink_shape", "free")
    return (
        all(hardware.get("min_subchannel_dbm", -999) <= dbm <= hardware.get("max_subchannel_dbm", 999) for dbm in sent)
        and (shape == "free" or len(set(grant["downlink_dbm"]) - {None}) <= 1)
        and (shape != "block" or len(on.split()) <= 1)
        and (shape != "carrier" or len(set(on)) == 1)
    )


def cut_to_fit(power_mw, hardware):
    power_mw = np.minimum(power_mw, 10 ** (hardware.get("max_subchannel_dbm", 99) / 10) * 0.999)
    power_mw *= power_mw > 10 ** (hardware.get("min_subchannel_dbm", -99) / 10) * 1.001
    down_mw, shape = power_mw[1], hardware.get("downlink_shape", "free")
    if shape == "block" and not down_mw[1]:
        down_mw[2] *= not down_mw[0]
    if shape != "free" and down_mw.any():
        down_mw[down_mw > 0] = down_mw.min() if shape == "carrier" else down_mw[down_mw > 0].min()
    return power_mw


@dataclass
class Agent:
    """A process with a radio, which keeps its side of the protocol, and the controller's promises to it."""

    name: str
    applied: dict | None = None
    quiet_at_s: float = 0.0
    life: int = 0  # replies to an earlier process never arrive
    reports: int = 0
    has_downlink_until_s: float = 0.0  # by the latest grant that was made for it
    live: dict = field(default_factory=dict)  # grant number -> (load in mW, end of its lease)

    @property
    def cell(self):
        return self.name[0]

    @property
    def id(self):
        return f"{self.name}.{self.life}"

    def running_on(self, now_s):
        return self.applied if now_s < self.quiet_at_s else None

    def reservation_mw(self, now_s):
        return np.max([np.zeros(WIDTH), *(load for load, ends_s in self.live.values() if now_s < ends_s)], axis=0)


class Rollout(RuleBasedStateMachine):
    def __init__(self, redis_server, edit, checks_books):
        super().__init__()
        self.bench, self.checks_books = Bench(redis_server, edit, subchannels=WIDTH), checks_books
        self.agents = {name: Agent(name) for name in AGENTS}
        self.gain_db = {cell: [-108.0 - 2 * index, -112.0 + index, -110.0] for index, cell in enumerate(CELLS)}
        self.members, self.planned_on, self.disabled, self.unreported = set(), set(), set(), set()
        self.correction_db = np.zeros(WIDTH)
        self.requests, self.replies, self.late_reports = [], [], []
        self.excused = np.zeros(WIDTH, dtype=bool)  # subchannels where the limit or a gain moved under live grants
        self.killed, self.backup = False, None
        self.disturbed = False  # a cell may be held by another agent, or raises may be paused

    @property
    def limit_mw(self):
        """What the books are held to."""
        return 10 ** ((self.bench.settings["macro_limit_dbm"] - self.correction_db) / 10)

    def learn_correction(self):
        """Like a lower limit, a higher correction takes a heartbeat to reach the cells."""
        before_db, self.correction_db = self.correction_db, self.bench.run(read_macro, "").correction_db
        self.excused |= self.correction_db > before_db

    def gain(self, cell):
        return 10 ** (np.array(self.gain_db[cell]) / 10)

    def on_air_mw(self):
        running = ((agent.cell, agent.running_on(self.bench.now_s)) for agent in self.agents.values())
        return np.zeros(WIDTH) + sum(self.load_mw(cell, grant) * self.gain(cell) for cell, grant in running if grant)

    def promised_mw(self):
        return sum(agent.reservation_mw(self.bench.now_s) * self.gain(agent.cell) for agent in self.agents.values())

    def load_mw(self, cell, grant):
        return felt_mw(power_of(grant), self.hardware[cell])

    @initialize(shares=weights, hardware=st.tuples(*[st.sampled_from(HARDWARE)] * len(CELLS)))
    def start(self, shares, hardware):
        self.hardware = dict(zip(CELLS, hardware, strict=True))
        self.bring_up(shares)

    def bring_up(self, shares):
        for cell in CELLS:
            self.join(cell)
        self.publish(shares)

    # The operator. A failover keeps what was acknowledged, so no earlier state of the store comes back after these.

    @rule(cell=any_cell)
    def join(self, cell):
        self.add(cell)
        self.report(cell)

    def add(self, cell):
        self.bench.configure(cell, **self.hardware[cell], enabled=True)
        self.bench.run(tokens.put_for_cells, {cell: "digest"}, OWNER)
        self.members.add(cell)
        self.disabled.discard(cell)
        self.backup = None

    @rule(cell=any_cell)
    def join_and_ask_before_any_report(self, cell):
        self.delete(cell)
        self.add(cell)
        self.unreported.add(cell)
        self.prompt_heartbeats([cell] * 2)

    @rule(cell=any_cell, enabled=st.booleans())
    def switch(self, cell, enabled):
        if cell in self.members:
            self.bench.configure(cell, **self.hardware[cell], enabled=enabled)
            self.disabled = self.disabled - {cell} if enabled else self.disabled | {cell}
            self.planned_on -= self.disabled
            self.backup = None

    @rule(silent=any_cell, cell=any_cell, limit_dbm=st.sampled_from([-100, -110]))
    def disable_beside_a_silent_cell(self, silent, cell, limit_dbm):
        self.move_limit(limit_dbm)
        for _ in range(2):
            self.prompt_heartbeats([name for name in CELLS if name != silent])
            self.time_passes(1.1)
        self.switch(cell, enabled=False)
        self.prompt_heartbeats([cell])

    @rule(cell=any_cell)
    def delete(self, cell):
        if cell in self.members:
            self.bench.run(cells.delete_cell, cell)
            self.members.remove(cell)
            self.planned_on.discard(cell)
            self.backup = None

    @rule(shares=weights)
    def recreate_network(self, shares):
        self.bench.run(networks.delete_network)
        self.bench.change()
        self.learn_correction()
        self.bring_up(shares)

    @rule(lease_s=st.sampled_from([1, 10]), margin_db=st.sampled_from([0, 2]))
    def change_terms(self, lease_s, margin_db):
        self.bench.change(lease_s=lease_s, macro_margin_db=margin_db)
        self.backup = None

    @rule(limit_dbm=st.sampled_from([-100, -104]))
    def move_limit(self, limit_dbm):
        self.excused |= limit_dbm < self.bench.settings["macro_limit_dbm"]
        self.bench.change(macro_limit_dbm=limit_dbm)
        self.backup = None

    @rule(shares=weights)
    def import_old_gains_and_roll_out(self, shares):
        self.bench.load(dict.fromkeys(self.members, -115), self.hardware)
        self.backup, self.unreported = None, set()
        self.roll_out(shares, deaf=None)

    @rule(shares=weights)
    def publish(self, shares):
        """Any plan that fills the limit at the gains that the controller holds."""
        gain = self.bench.held_gains()
        share = np.reshape(shares, (len(CELLS), 2, WIDTH))[: len(gain)]
        share = share * np.reshape([cell not in self.disabled for cell in gain], (-1, 1, 1))
        share = share / np.maximum(share.sum(axis=(0, 1)), 1)
        plan = {
            cell: np.minimum(part * self.limit_mw / gain[cell], 100) for cell, part in zip(gain, share, strict=True)
        }
        plan = {cell: cut_to_fit(power_mw, self.hardware[cell]) for cell, power_mw in plan.items()}
        used_mw = sum(felt_mw(power_mw, self.hardware[cell]) * gain[cell] for cell, power_mw in plan.items())
        scale = (1 - 1e-6) / max(np.max(used_mw / self.limit_mw), 1)
        plan = {cell: cut_to_fit(part * scale, self.hardware[cell]) for cell, part in plan.items()}
        assert self.bench.publish(plan)
        self.planned_on = {cell for cell, power_mw in plan.items() if power_mw[1].any()}

    # Reports

    def written_report(self, cell):
        agent = self.agents[cell]
        agent.reports += 1
        return cell, list(self.gain_db[cell]), Origin(round(self.bench.now_s * 1000), agent.id, agent.reports, True)

    def report(self, cell, **facts):
        """If its agent is kept out, the cell's other agent reports the same gain."""
        self.unreported.discard(cell)
        try:
            self.bench.report(*self.written_report(cell), digest="digest", **facts)
        except ConflictError:
            self.bench.advance(0.3)
            self.bench.report(cell, self.gain_db[cell], digest="digest", **facts)

    @rule(cell=any_cell, shares=weights)
    def users_leave(self, cell, shares):
        """The cell has a place with no power in it, unless it is always_on."""
        if cell in self.members:
            self.report(cell, users=0)
            place = np.arange(len(shares)) // (2 * WIDTH) == sorted(self.members - self.unreported).index(cell)
            self.roll_out(np.where(place & ("always_on" not in self.hardware[cell]), 0, shares), deaf=None)

    @rule(cell=any_cell, subchannel=st.integers(0, WIDTH - 1), gain_db=st.sampled_from([-115.0, -110.0, -104.0, -10.0]))
    def move_gain(self, cell, subchannel, gain_db):
        """The report before this one may still be on its way."""
        if cell in self.members:
            self.late_reports.append(self.written_report(cell))
            self.excused[subchannel] |= gain_db > self.gain_db[cell][subchannel]
            self.gain_db[cell][subchannel] = gain_db
            self.report(cell)

    @precondition(lambda self: self.late_reports)
    @rule(index=position, shares=weights)
    def late_report_arrives(self, index, shares):
        with contextlib.suppress(ConflictError, NotFoundError, UnavailableError):
            late = self.late_reports.pop(index % len(self.late_reports))
            self.bench.report(*late)
            self.unreported.discard(late[0])
        self.roll_out(shares, deaf=None)

    @rule(
        hidden_db=st.sampled_from([0, 0, 3, 12, 30]),
        outside_dbm=st.sampled_from([-200, -200, -105, -95, 0]),
        reports=st.sampled_from([1, 3, 12]),
    )
    def macro_reports(self, hidden_db, outside_dbm, reports):
        for _ in range(reports):
            heard_mw, before_db = (
                self.on_air_mw() * 10 ** (hidden_db / 10) + 10 ** (outside_dbm / 10),
                self.correction_db,
            )
            heard_dbm = np.minimum(10 * np.log10(heard_mw), 30)
            self.bench.hear(heard_dbm.round(2))
            self.learn_correction()
            assert (self.correction_db <= before_db).all() or heard_dbm.max() > self.bench.settings["macro_limit_dbm"]
            self.prompt_heartbeats(CELLS if reports == 3 else [])
            self.time_passes(1 if reports < 12 else 2.5)

    @rule()
    def macro_is_forgotten(self):
        self.bench.run(networks.forget_macro)
        self.learn_correction()
        self.backup = None
        assert not self.correction_db.any()

    # Heartbeats

    @rule(name=any_agent)
    def send(self, name):
        agent, now_s = self.agents[name], self.bench.now_s
        running = agent.running_on(now_s) or dict.fromkeys(("uplink_dbm", "downlink_dbm"), [None] * WIDTH)
        more = {f"applied_{way}": running[way] for way in ("uplink_dbm", "downlink_dbm")} | {"agent": agent.id}
        self.requests.append((agent, agent.life, agent.applied and agent.applied["grant"], more, now_s))
        self.disturbed |= name not in CELLS

    @precondition(lambda self: self.requests)
    @rule(index=position, repeat=st.booleans())
    def request_arrives(self, index, repeat):
        index %= len(self.requests)
        agent, life, applied, more, sent_s = self.requests[index] if repeat else self.requests.pop(index)
        self.disturbed |= life != agent.life or agent.name not in CELLS
        now_s, was_within_limit = self.bench.now_s, (self.promised_mw() <= self.limit_mw * (1 - 1e-8)).all()
        try:
            grant = self.bench.heartbeat(agent.cell, applied, **more)
        except NotFoundError:
            assert agent.cell not in self.members
            return
        except ConflictError:
            assert self.disturbed or more["agent"] != agent.id
            return
        assert can_send(grant, self.hardware[agent.cell]), "a grant that the radio cannot send"
        assert agent.cell not in self.disabled or not power_of(grant).any(), "a disabled cell was granted power"
        self.always_on_stays_on(agent, grant, was_within_limit)
        load_mw = self.load_mw(agent.cell, grant)
        agent.live = {number: terms for number, terms in agent.live.items() if number >= (applied or 0)}
        raised = load_mw > agent.reservation_mw(now_s) * ROUNDING
        earlier_mw, ends_s = agent.live.get(grant["grant"], (load_mw, 0))
        assert (earlier_mw == load_mw).all(), "one number stood for two grants"
        agent.live[grant["grant"]] = load_mw, max(ends_s, now_s + grant["lease_s"])
        self.replies.append((agent, life, grant, sent_s))
        if self.checks_books and not self.disturbed:
            assert (self.promised_mw() <= self.limit_mw * ROUNDING)[raised].all(), "raised too far"

    @precondition(lambda self: self.replies)
    @rule(index=position, fate=st.sampled_from(["arrives", "arrives", "repeats", "is lost"]))
    def reply(self, index, fate):
        index %= len(self.replies)
        agent, life, grant, sent_s = self.replies[index] if fate == "repeats" else self.replies.pop(index)
        if fate == "is lost" or life != agent.life or (agent.applied and grant["grant"] < agent.applied["grant"]):
            return
        renewed_s = agent.quiet_at_s if agent.applied and grant["grant"] == agent.applied["grant"] else 0
        agent.applied, agent.quiet_at_s = grant, max(renewed_s, sent_s + grant["lease_s"])

    @rule(order=st.lists(any_agent, min_size=2, max_size=6), deaf=st.none() | any_cell)
    def prompt_heartbeats(self, order, deaf=None):
        """The replies to the deaf cell stay on their way."""
        for name in order:
            waiting = len(self.replies)
            self.send(name)
            self.request_arrives(-1, repeat=False)
            if len(self.replies) > waiting and name != deaf:
                self.reply(-1, "arrives")
            self.macro_is_protected()

    @rule(shares=weights, deaf=any_cell)
    def roll_out(self, shares, deaf):
        self.publish(shares)
        self.prompt_heartbeats(CELLS * 3, deaf)

    # Time, processes and the store

    @rule(seconds=st.sampled_from([0.5, 3, 9.5, 10]))
    def time_passes(self, seconds):
        self.bench.advance(seconds)

    @rule(name=any_agent, cleanly=st.booleans())
    def agent_restarts(self, name, cleanly):
        agent = self.agents[name]
        if cleanly:
            with contextlib.suppress(ConflictError, NotFoundError):
                self.bench.heartbeat(agent.cell, agent=agent.id, leaving=True)
                agent.live = {}
        agent.applied, agent.life, self.disturbed = None, agent.life + 1, True
        self.bench.advance(0.5)

    @rule(cell=any_cell)
    def agent_stops_and_rejoins_at_once(self, cell):
        """Whether or not it has users, a report, a place or a grant."""
        if cell in self.members and not self.disturbed:
            self.agent_restarts(cell, cleanly=True)
            self.report(cell)
            self.prompt_heartbeats([cell])
            assert self.agents[cell].applied, "the new agent was kept out"

    @precondition(lambda self: not self.killed)
    @rule()
    def store_is_killed(self):
        self.killed = self.disturbed = True
        self.bench.redis.kill()
        self.bench.redis.start()

    @rule()
    def replica_falls_behind(self):
        self.backup = self.bench.backup()

    @precondition(lambda self: self.backup)
    @rule()
    def store_goes_back(self):
        self.bench.restore(self.backup)
        self.learn_correction()
        self.bench.advance(0.5)
        self.disturbed = True
        for cell in sorted(self.members):
            self.report(cell)

    @rule(shares=weights, silent=any_cell)
    def store_forgets_a_rollout(self, shares, silent):
        self.replica_falls_behind()
        self.roll_out(shares, deaf=None)
        self.store_goes_back()
        self.prompt_heartbeats([cell for cell in CELLS if cell != silent] * 3)

    # What must hold

    @invariant()
    def macro_is_protected(self):
        self.excused &= self.promised_mw() > self.limit_mw
        assert not ((self.on_air_mw() > self.limit_mw * ROUNDING) & ~self.excused).any(), "over the limit"

    def always_on_stays_on(self, agent, grant, was_within_limit):
        """Only the limit, or a plan that leaves the cell out, takes its downlink away."""
        must = self.hardware[agent.cell].get("always_on") and agent.cell in self.planned_on and not self.disturbed
        has_downlink, now_s = power_of(grant)[1].any(), self.bench.now_s
        assert has_downlink or not (must and was_within_limit and now_s < agent.has_downlink_until_s), "went off"
        agent.has_downlink_until_s = now_s + grant["lease_s"] if has_downlink else 0.0

    @rule(order=st.permutations(CELLS))
    def one_heartbeat_each_restores_the_limit(self, order):
        if self.checks_books and self.members == set(CELLS) and not self.disturbed:
            self.prompt_heartbeats(order)
            assert (self.on_air_mw() <= self.limit_mw * ROUNDING).all()

    @rule(shares=weights, rounds=st.lists(st.permutations(CELLS), min_size=3, max_size=3))
    def three_heartbeats_each_settle_a_plan(self, shares, rounds):
        """Whatever came before. After another agent or a doubtful store, one lease has to pass first.

        A cell that must stay on can take longer to get out of the way.
        """
        if self.disturbed:
            self.bench.status()  # meets the store, if that has restarted
            self.bench.advance(10.1)
            self.requests, self.disturbed = [], False
        self.bring_up(shares)
        for order in rounds:
            self.prompt_heartbeats(order)
        for _ in range(FOOTHOLD_ROUNDS * sum("always_on" in each for each in self.hardware.values())):
            if not self.is_settled():
                self.prompt_heartbeats(rounds[0])
        assert not self.checks_books or self.is_settled()

    def is_settled(self):
        return all(self.agents[cell].applied["settled"] for cell in CELLS)

    def teardown(self):
        self.bench.close()
