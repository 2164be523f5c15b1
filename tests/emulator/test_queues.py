"""The judge of traffic, against closed forms and against sums written out link by link."""

import math
from dataclasses import replace

import numpy as np
import pytest

from densecell_emulator.traffic import queues
from densecell_emulator.traffic.crowd import DOWN, NO_CELL, UP
from densecell_emulator.traffic.judging import judge
from densecell_emulator.traffic.queues import FILE_BITS, Channel, Queues, Scene
from tests.emulator.worlds import MACRO, STATIONS, USERS, arrays, crowd_of, saved

NOISE_MW = 10**-16.5 * 10e6


def street(tmp_path, own_db, cross_db=-250.0):
    """A cell for each row of gains to its users, on one subchannel of 10 MHz, out of the macro's hearing."""
    cell = np.array([-1, *range(len(own_db)), *(cell for cell, row in enumerate(own_db) for _ in row)])
    kind, gain_db = np.array([0] + [1] * len(own_db) + [2] * (len(cell) - 1 - len(own_db))), np.zeros((len(cell),) * 2)
    gain_db[:], gain_db[0], gain_db[:, 0] = cross_db, -250, -250
    users = np.flatnonzero(kind == 2)
    gain_db[users, 1 + cell[users]] = gain_db[1 + cell[users], users] = np.concatenate(own_db)
    xyz_m = np.zeros((len(cell), 3))
    return crowd_of(world=saved(tmp_path, gain_db=gain_db, kind=kind, cell=cell, xyz_m=xyz_m, bandwidth_hz=10e6))


def scene(crowd, demand_bps, way=DOWN):
    """Everyone sends 1 mW."""
    demand = np.zeros((2, len(crowd.nodes)))
    demand[way] = demand_bps
    return Scene(np.ones((2, crowd.links.cells, 1)), np.ones((crowd.links.cells, 1)), crowd.links.home, demand)


def rate_bps(gain_db, against_mw=0.0):
    return 10e6 * np.log2(1 + 10 ** (np.array(gain_db) / 10) / (NOISE_MW + against_mw))


def run(crowd, one, seconds, step_s=0.005):
    done = Queues(len(crowd.nodes), seed=1)
    done.run(Channel(crowd, one, "shannon"), one.demand_bps, round(seconds / step_s), step_s)
    return done


@pytest.mark.parametrize("way", [UP, DOWN])
def test_a_lone_user_gets_its_links_rate_and_is_busy_for_its_load(tmp_path, way):
    crowd = street(tmp_path, [[-80]])
    done = run(crowd, scene(crowd, 0.3 * rate_bps(-80), way), 30)
    assert done.got_bits[way] / done.waited_s[way] == pytest.approx(rate_bps(-80), rel=1e-4)
    assert done.waited_s[way] / 30 == pytest.approx(0.3, rel=0.2)
    assert not done.got_bits[1 - way].any()


def test_many_users_get_the_speed_of_a_processor_sharing_queue(tmp_path):
    """Each gets its own rate times one less the cell's load, whatever the files' sizes."""
    gains_db, load = [-60, -75] * 50, 0.5
    crowd, full_bps = street(tmp_path, [gains_db]), rate_bps(gains_db)
    done = run(crowd, scene(crowd, load * full_bps / len(gains_db)), 150)
    for kind in (0, 1):
        speed_bps = done.got_bits[DOWN, kind::2].sum() / done.waited_s[DOWN, kind::2].sum()
        assert speed_bps == pytest.approx(full_bps[kind] * (1 - load), rel=0.1)


@pytest.mark.parametrize("most_served", [400, 2])
def test_an_overloaded_cell_shares_its_time_equally(tmp_path, monkeypatch, most_served):
    monkeypatch.setattr(queues, "_MOST_SERVED", most_served)
    crowd, full_bps = street(tmp_path, [gains_db := [-60, -70, -80, -90]]), rate_bps(gains_db)
    done = run(crowd, scene(crowd, 1e10), 10)
    np.testing.assert_allclose(done.got_bits[DOWN] / 10, full_bps / 4, rtol=0.01 if most_served > 4 else 0.1)
    assert done.asked_bits.sum() == pytest.approx(done.got_bits.sum() + done.backlog_bits.sum())
    assert done.asked_bits.sum() == pytest.approx(4e11, abs=4 * math.sqrt(4e11 * FILE_BITS))


@pytest.mark.parametrize(("other_bps", "against_mw"), [(0, 0), (1e11, 1e-8)])
def test_a_neighbour_interferes_only_while_it_has_something_to_send(tmp_path, other_bps, against_mw):
    crowd = street(tmp_path, [[-70], [-70]], cross_db=-80)
    done = run(crowd, scene(crowd, [2e7, other_bps]), 3)
    assert done.got_bits[DOWN, 0] / done.waited_s[DOWN, 0] == pytest.approx(rate_bps(-70, against_mw), rel=1e-3)


def test_a_user_with_no_cell_counts_as_getting_nothing(tmp_path):
    crowd = street(tmp_path, [[-60, -60]])
    both = scene(crowd, 2e7)
    served, half = judge(crowd, [both, replace(both, serving=np.array([0, NO_CELL]))], "shannon", seed=0)
    assert (served.served_share, half.served_share) == (1, 0.5)
    assert (served.carried_share, half.carried_share) == pytest.approx((1, 0.5), abs=0.15)
    assert half.typical_user_bps == pytest.approx(math.sqrt(1e5 * (rate_bps(-60) + 1e5)), rel=1e-3)


def test_each_link_hears_every_other_sender_and_its_own_transmitter(tmp_path):
    crowd, gain = crowd_of(world=saved(tmp_path)), 10 ** (arrays()["gain_db"] / 10)
    users = [user for own in USERS for user in own]
    power_mw, safe_gain = np.random.default_rng(0).uniform(0.1, 10, (2, 3, 3)), np.full((3, 3), 1e-8)
    serving = [0, 1, 2, 2]  # the second has left its own cell
    flows = [(UP, 0), (UP, 2), (DOWN, 0), (DOWN, 1), (DOWN, 3)]

    def link(way, user):
        """Sender, receiver and power."""
        cell, node = serving[user], users[user]
        if way == DOWN:
            return STATIONS[cell], node, power_mw[DOWN, cell]
        return node, STATIONS[cell], power_mw[UP, cell] * np.minimum(1e-8 / gain[MACRO, node], 1)

    expected_bps = []
    for flow in flows:
        (sender, receiver, sent_mw), others = link(*flow), [link(*other) for other in flows if other != flow]
        against_mw = 10**-16.5 * 2e6 + gain[MACRO, receiver] * 10**4.3 / 3
        against_mw += sum(mw * (1e-11 if node == receiver else gain[node, receiver]) for node, _, mw in others)
        expected_bps.append(2e6 * np.log2(1 + sent_mw * gain[sender, receiver] / against_mw).sum())
    channel = Channel(crowd, Scene(power_mw, safe_gain, np.array(serving), np.zeros((2, 4))), "shannon")
    got_bps = channel.speed_bps(np.array([4 * way + user for way, user in flows]), np.random.default_rng(0))
    np.testing.assert_allclose(got_bps, expected_bps, rtol=1e-4, atol=1)
