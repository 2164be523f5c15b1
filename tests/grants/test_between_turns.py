"""What planners keep from one turn to the next gives just what reading everything again would."""

import dataclasses
import random

import numpy as np
import pytest

from densecell.control import decisions, memory
from densecell.documents.snapshots.findings import findings
from densecell.solving.problem import build_problem
from densecell.store import cells, turns
from densecell.store.reading import read_published
from densecell.store.recent import Recent
from tests.grants.bench import Bench

CELLS = "abcde"


@pytest.fixture
def bench(redis_server):
    bench = Bench(redis_server)
    yield bench
    bench.close()


def report(bench, draw, cell, neighbors):
    def spectrum(mean_db):
        values = [round(draw.gauss(mean_db, 3), draw.choice((2, 2, 2, 9))) for _ in range(2)]
        return draw.choice((values, values[0]))

    heard = {name: spectrum(draw.choice((-90, -90, -40))) for name in neighbors[cell]}
    bench.report(
        cell,
        draw.choice((spectrum(-110), spectrum(-110), -5)),
        gain_db=draw.choice((spectrum(-60), spectrum(-60), -250)),
        background_dbm=draw.choice((None, spectrum(-100))),
        users=draw.choice((None, 0, 4)),
        neighbor_gain_db=heard,
    )


def change_something(bench, draw, neighbors):
    cell, chance = draw.choice(CELLS), draw.random()
    if chance < 0.04:
        bench.change(macro_limit_dbm=draw.uniform(-105, -95))
    elif chance < 0.08:
        bench.configure(cell, enabled=draw.random() < 0.6)
    elif chance < 0.11:
        bench.run(cells.delete_cell, cell)
        bench.configure(cell)
    elif chance < 0.14:
        bench.load({name: draw.uniform(-115, -105) for name in CELLS})
    elif chance < 0.17:
        bench.configure(draw.choice("xy"))  # a stranger becomes a cell
    else:
        if chance < 0.25:
            neighbors[cell] = draw.sample([name for name in CELLS + "xy" if name != cell], 3)
        report(bench, draw, cell, neighbors)
    bench.advance(draw.choice((0, 0, 1)))


@pytest.mark.parametrize("seed", range(3))
def test_a_turn_sees_the_same_reports_problem_and_alerts_whatever_came_before(bench, seed):
    draw, reading, patched = random.Random(seed), None, 0
    neighbors = {cell: [name for name in "abx" if name != cell] for cell in CELLS}
    for cell in CELLS:
        bench.join(cell)
    for _ in range(150):
        change_something(bench, draw, neighbors)
        reading = bench.reading(reading)
        assert reading == bench.reading()
        kept, inputs = memory.brought_up_to(reading), reading.inputs()
        np.testing.assert_equal(dataclasses.asdict(kept.problem()), dataclasses.asdict(build_problem(inputs)))
        assert kept.alerts == findings(inputs, [cell.decode() for cell in reading.configs])
        patched += bool(kept.built.changed)
    assert patched > 30


def test_a_planner_uses_its_own_last_plan_only_while_that_is_the_stores(bench):
    recent, run = Recent(bench.store), bench.loop.run_until_complete

    def publish():
        turn, reading = bench.start_turn()
        decision = decisions.decide(reading, turn.request, None)
        assert run(turns.end_turn(bench.store, turn, reading, decision, turns.HistoryLimits(5, 10**6)))
        return reading, turn.epoch, decision.publication

    bench.change(replan_interval_s=1)
    bench.join("a")
    bench.join("b")
    recent.keep(*publish())
    summary = recent.own_plan(bench.reading())
    for gain_db, outcome in ((-110.01, "held"), (-100, "published")):
        bench.report("a", gain_db)
        own = decisions.replan_own(bench.reading(), summary).replan
        read = decisions.decide(bench.reading(), None, run(read_published(bench.store, bench.reading()))).replan
        assert (own.outcome, own.reason) == (outcome, read.reason)
    assert decisions.replan_own(bench.reading(), summary) is None  # it has made another since

    publish()  # as another worker would
    assert recent.own_plan(bench.reading()) is None

    recent.keep(*publish())
    bench.run(cells.delete_cell, "b")
    bench.join("b")
    assert recent.own_plan(bench.reading()) is None
