"""The rate of a group of users at a cell that could serve it, and its slopes. This is most of the work.

Other cells count by the share of time that they send. That is too gloomy for one loud neighbour that is mostly silent,
so the one that swings most is taken as on or off, and the two rates are averaged. That also shows the search what a
neighbour would gain from having a subchannel to itself, which no small step in power does.
"""

from typing import NamedTuple

from densecell.planning.kernels.compiled import inlined, kernel
from densecell.planning.kernels.lanes import Lanes, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles
from densecell.planning.problem import Floats, Indices, Singles

_LEAK = 0.05  # of the rate under the least SINR, so that the search can see its way out
_SWING = 0.999  # of the loudest neighbour's bursts; at 1, float32 could take away more than there is
_EDGE = 1.1  # the step at the least SINR is rounded off, with its middle this far above


class Listeners(NamedTuple):
    """What the receivers of one direction hear. A group's first cell is its own."""

    cell: Indices  # [group, rank]
    gain: Floats  # [group, rank]
    heard: Indices  # [group]: how many of those it hears directly; with 0, it hears just what the cell does
    background_mw: Floats  # [group]
    spill: Floats  # [group]: how much it hears of what its own cell does
    gain_shape: Singles  # a tile: each cell's gain to its own users, over the mean
    background_shape: Singles  # a tile, likewise
    least_sinr: float
    highest_sinr: float
    link_gain: Floats  # [link]: the mean over the band


class Air(NamedTuple):
    """What is sent, as tiles unless said. The slopes of the objective by each of these take the same form."""

    power_mw: Singles  # on a subchannel that is in use; its slope is by the logarithm
    use: Singles  # from 0 to 1
    noise_mw: Singles  # what every receiver in the cell hears
    cell_heard_mw: Singles  # from the cell's listed neighbours
    mean_mw: Singles  # both directions, over time
    busy: Floats  # [cell]: this direction's share of the time


class Pairs(NamedTuple):
    """Each group with each cell that may serve it."""

    group: Indices
    rank: Indices
    nats: Floats  # the result
    worth: Floats  # for slopes: the objective's by `nats`


@inlined
def _carried(sinr: Lanes, who: Listeners) -> tuple[Lanes, Lanes]:
    """In nats, and the slope of that by the logarithm of the SINR."""
    capped = lesser(sinr, who.highest_sinr)
    nats, slope = log1p(capped), where(sinr < who.highest_sinr, capped / (1.0 + capped), 0.0)
    if who.least_sinr > 0:
        over = lesser(sinr * (1 / (_EDGE * who.least_sinr)), 1e3) + 1e-4
        over = over * over * over * over
        passed = over / (1.0 + over)
        gate = _LEAK + (1 - _LEAK) * passed
        return nats * gate, slope * gate + nats * (4 * (1 - _LEAK)) * passed * (1.0 - passed)
    return nats, slope


@inlined
def _add(values: Lanes, tile: Singles, block: int, cell: int) -> None:
    store(load(tile, block, cell) + values, tile, block, cell)


@inlined
def _loudest(net: Tiles, who: Listeners, swing_mw: Floats, group: int, rank: int) -> tuple[int, float, int]:
    """The cell whose bursts matter most, with its gain, or else with its link to the serving cell. -1 is none."""
    cell = who.cell[group, rank]
    loud, gain, loud_link, most_mw = cell, 0.0, -1, 0.0
    for other in range(who.heard[group]):
        if other != rank and who.gain[group, other] * swing_mw[who.cell[group, other]] > most_mw:
            loud, gain = who.cell[group, other], who.gain[group, other]
            most_mw = gain * swing_mw[loud]
    if who.heard[group] == 0:
        for link in range(int(net.start[cell]), int(net.start[cell + 1])):
            if who.link_gain[link] * swing_mw[net.source[link]] > most_mw:
                loud, loud_link = int(net.source[link]), link
                most_mw = who.link_gain[link] * swing_mw[loud]
    return loud, gain, loud_link


@kernel
def hear(net: Tiles, who: Listeners, air: Air, swing_mw: Floats, pairs: Pairs, slopes: Air, with_slopes: bool) -> None:
    """Fills `pairs.nats`, or adds to `slopes`. `swing_mw` [cell] is how far each cell strays from its mean."""
    for pair in range(len(pairs.group)):
        group, rank = pairs.group[pair], pairs.rank[pair]
        home, cell = who.cell[group, 0], who.cell[group, rank]
        loud, loud_gain, loud_link = _loudest(net, who, swing_mw, group, rank)
        nats, by_busy = spread(0.0), spread(0.0)
        for block in range(len(air.use)):
            against = load(air.noise_mw, block, cell) + who.spill[group] * load(air.cell_heard_mw, block, home)
            against += who.background_mw[group] * load(who.background_shape, block, home)
            for other in range(who.heard[group]):
                if other != rank:
                    against += who.gain[group, other] * load(air.mean_mw, block, who.cell[group, other])
            signal, use = who.gain[group, rank] * load(air.power_mw, block, cell), load(air.use, block, cell)
            if rank == 0:
                signal = signal * load(who.gain_shape, block, cell)
            burst = load(net.cross_gain, block, loud_link) if loud_link >= 0 else spread(loud_gain)
            burst = burst * load(air.power_mw, block, loud) * _SWING
            loud_use = load(air.use, block, loud)
            share = loud_use * air.busy[loud]
            per_on, per_off = 1.0 / (against + (1.0 - share) * burst), 1.0 / (against - share * burst)
            on, on_slope = _carried(signal * per_on, who)
            off, off_slope = _carried(signal * per_off, who)
            mean = share * on + (1.0 - share) * off
            nats += use * mean
            if with_slopes:
                worth = use * pairs.worth[pair]
                on_slope, off_slope = worth * on_slope * share, worth * off_slope * (1.0 - share)
                by_on, by_off = 0.0 - on_slope * per_on, 0.0 - off_slope * per_off
                by_against = by_on + by_off
                by_share = worth * (on - off) - burst * by_against
                by_busy += by_share * loud_use
                _add(on_slope + off_slope, slopes.power_mw, block, cell)
                _add(mean * pairs.worth[pair], slopes.use, block, cell)
                _add((by_on - by_against * share) * burst, slopes.power_mw, block, loud)
                _add(by_share * air.busy[loud], slopes.use, block, loud)
                _add(by_against, slopes.noise_mw, block, cell)
                _add(by_against * who.spill[group], slopes.cell_heard_mw, block, home)
                for other in range(who.heard[group]):
                    if other != rank:
                        _add(by_against * who.gain[group, other], slopes.mean_mw, block, who.cell[group, other])
        if with_slopes:
            slopes.busy[loud] += total(by_busy)
        else:
            pairs.nats[pair] = total(nats)
