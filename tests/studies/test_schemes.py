from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from densecell.planning.rates import evaluate
from densecell.planning.solve import solve
from densecell.studies import sweeps
from densecell.studies.design import Options
from densecell.studies.network import DrawnNetwork
from densecell.studies.reconstruction import reconstruction
from densecell.studies.results import Results, to_csv
from densecell_client.errors import DensecellError
from densecell_emulator.parameters import preset_parameters

NO_MINIMUMS = {"min_downlink_bps": 0, "min_uplink_bps": 0}


def drawn(preset, **changes):
    return DrawnNetwork(preset_parameters(preset, **changes))


def test_delivery_is_equations_1_to_5_with_interference_from_unlisted_cells_too():
    network = drawn("dense", cells=6, neighbors=1, macro_radius_m=60, self_interference_db=-80)
    plan, world, total_bps = solve(network.problem), network.world, 0
    for m, cell in enumerate(network.schedule(plan)):
        others = np.delete(np.arange(6), m)
        heard_mw = (world.cross_gain(m, others) * plan.power_mw.sum(axis=0)[others]).sum(axis=0)
        noise_mw, links = heard_mw + world.background_mw(m) + world.parameters.noise_mw, world.users(m)
        for n, user in enumerate(cell.user):
            for own, opposite in (plan.power_mw[:, m, n], plan.power_mw[::-1, m, n]):
                sinr = own * links.gain[user, n] / (noise_mw[n] + opposite * links.self_interference[user, n])
                total_bps += 100e6 / 48 * np.log2(1 + sinr)
    delivery = network.deliver(plan)
    assert (delivery.sum_rate_bps, delivery.power_mw) == pytest.approx((total_bps, plan.power_mw.sum()))


def test_a_cell_with_one_subchannel_does_not_always_serve_its_best_user():
    network = drawn("urban", cells=200, subchannels=1, users=4, neighbors=1)
    plan = evaluate(network.problem, np.ones((2, 200, 1)))
    cells = zip(network.users, network.schedule(plan), strict=True)
    ranks = [(links.gain > links.gain[cell.user]).sum() for links, cell in cells]
    assert np.bincount(ranks) / 200 == pytest.approx([0.25] * 4, abs=0.1)
    assert network.deliver(plan).served_fraction <= 0.25


def test_a_plan_over_a_limit_stops_the_study():
    network = drawn("urban", cells=5)
    with pytest.raises(DensecellError, match="breaks a limit"):
        network.vet(evaluate(network.problem, 2 * solve(network.problem).power_mw))


@pytest.mark.parametrize("preset", ["paper", "urban"])
def test_the_reconstruction_keeps_the_limits_and_gives_every_user_a_subchannel(preset):
    network = drawn(preset, cells=30)
    plan = reconstruction(network)
    assert ((plan.power_mw.sum(axis=0) * network.problem.macro_gain).sum(axis=0) <= 1e-10).all()
    assert (plan.power_mw.sum(axis=2).T <= [10**2.5, 10**3]).all()
    assert all(set(cell.user) == set(range(30)) for cell in network.schedule(plan))


def test_the_reconstruction_water_fills_over_its_users_own_gains():
    network = drawn("paper", cells=1, macro_limit_dbm=0, self_interference_db=-200, **NO_MINIMUMS)
    plan = reconstruction(network)
    depth_mw = network.problem.floor_mw[0] / network.users[0].gain[network.schedule(plan)[0].user, range(48)]
    best_bps = 0
    for budget_mw in (10**2.5, 10**3):
        level = optimize.brentq(lambda level, mw: np.maximum(level - depth_mw, 0).sum() - mw, 0, 1e4, (budget_mw,))
        best_bps += 100e6 / 48 * np.log2(np.maximum(level / depth_mw, 1)).sum()
    assert network.deliver(solve(network.problem)).sum_rate_bps < 0.99 * best_bps
    assert network.deliver(plan).sum_rate_bps == pytest.approx(best_bps, rel=0.005)


def test_more_rounds_would_not_strengthen_the_reconstruction():
    network = drawn("paper", cells=30)
    usual, longer = (network.deliver(plan) for plan in (reconstruction(network), reconstruction(network, rounds=5)))
    assert usual.sum_rate_bps > 0.997 * longer.sum_rate_bps


def test_sweeps_are_the_papers_and_every_point_has_the_same_draws():
    draws = [trial.parameters for trial in sweeps.fig_8(Options("paper", 3, quick=False)).trials]
    assert {(draw.max_downlink_dbm, draw.max_uplink_dbm) for draw in draws} == {(p, p - 5) for p in range(25, 44, 3)}
    seeds = {}
    for draw in draws:
        seeds.setdefault(replace(draw, seed=0), set()).add(draw.seed)
    (common,) = {frozenset(each) for each in seeds.values()}
    assert len(common) == 8
    assert common.isdisjoint(trial.parameters.seed for trial in sweeps.fig_8(Options("paper", 4, quick=False)).trials)


def test_a_row_holds_the_measurements_of_the_point_that_it_names():
    design = sweeps.fig_6(Options("urban", 0, quick=True))
    values = np.array([trial.measure(trial.parameters) for trial in design.trials])
    point = Results.from_csv(to_csv(design.analyse(values), {})).where(cells=8, self_interference_db=-70)
    networks = map(DrawnNetwork, Options("urban", 0, quick=True).draws(2, cells=8, self_interference_db=-70))
    got = [network.deliver(solve(network.problem, "joint")) for network in networks]
    for quantity, expected in {
        "spectrum_efficiency_bps_per_hz": [each.sum_rate_bps / 100e6 for each in got],
        "power_efficiency_gbps_per_w": [each.sum_rate_bps / each.power_mw / 1e6 for each in got],
    }.items():
        assert point.of(quantity).where(scheme="joint").numbers() == pytest.approx([np.mean(expected)], rel=1e-5)
