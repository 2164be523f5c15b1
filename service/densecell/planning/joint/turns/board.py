"""What the turns work on: the whole network's state, and the rows in which one cell works out its choice."""

from typing import NamedTuple

import numpy as np

from densecell.planning.grid import steps_within
from densecell.planning.joint.state import State
from densecell.planning.kernels.lanes import WIDTH
from densecell.planning.kernels.tiles import tiles_of, zeros
from densecell.planning.kernels.waterfill import Water
from densecell.planning.problem import FREE, Flags, Floats, Indices, Problem, Shapes, Singles

CLEARANCE = 2e-5  # kept under budgets and the macro target: more than float32 and the grid can add


class Board(NamedTuple):
    """Rates are in nats, under the whole link model."""

    shape: Indices  # [cell]
    wideband: Flags  # [cell]
    half_duplex: Flags  # [cell]
    range_mw: Floats  # [least or most, cell]
    budget_mw: Floats  # [direction, cell]
    curve: Singles  # [efficiency or least SINR or highest SINR, direction]
    minimum: Singles  # [direction, cell]
    fair_scale: Floats  # [cell]: the factor on the logarithm of its rate; zero for the sum rate
    least_price: float  # of the whole macro target, once it is exceeded

    power_mw: Singles  # [direction] of tiles
    heard_mw: Floats  # a tile in float64, so that taking a loud neighbour out again leaves the quiet ones
    exposure: Singles  # [direction] of tiles: see joint/rounds.py
    load: Floats  # [now or at the start of the sweep, block, lane]: the part of the macro target in use
    macro_multiplier: Singles  # [block, lane]
    rate: Floats  # [direction, cell]
    goal: Floats  # [direction, cell]: a little over the minimum while that is pursued, otherwise zero
    boost: Floats  # [direction, cell]
    weight: Singles  # [direction, cell]: what a nat is worth now, boost included


def new_board(problem: Problem, state: State, water: Water) -> Board:
    """With the prices that a climb has found, and nothing sent yet."""
    cells, tile_shape = problem.cells, tiles_of(problem).gain.shape
    shapes = problem.shapes or Shapes(
        np.full(cells, FREE), np.zeros(cells), np.full(cells, np.inf), np.zeros(cells, bool)
    )
    least_mw, most_mw = steps_within(shapes.least_mw, shapes.most_mw)
    # A budget that is a whole number of least powers can be spent to the last: those are on the grid already.
    lumps = np.floor(problem.budget_mw * (1 + 1e-13) / np.maximum(least_mw, 1e-30))
    whole_mw = least_mw * lumps * (lumps <= problem.subchannels)
    mean_nats = state.rate.sum(dtype=float) / cells + 1e-30
    exposure = zeros((2, *tile_shape))
    exposure[:] = state.exposure if state.capped else 1
    return Board(
        shape=shapes.downlink,
        wideband=shapes.wideband,
        half_duplex=problem.half_duplex,
        range_mw=np.array([least_mw, most_mw]),
        budget_mw=np.maximum(problem.budget_mw * (1 - CLEARANCE), whole_mw),
        curve=np.array(problem.link, np.float32) * np.array([[1], [1.001], [1]], np.float32),  # rounding costs SINR
        minimum=state.minimum,
        fair_scale=state.users.astype(float) * (mean_nats * state.fair),
        least_price=0.2 * mean_nats / problem.subchannels,
        power_mw=zeros((2, *tile_shape)),
        heard_mw=zeros(tile_shape, np.float64),
        exposure=exposure,
        load=zeros((2, tile_shape[0], WIDTH), np.float64),
        macro_multiplier=water.macro_multiplier.copy(),
        rate=np.zeros((2, cells)),
        goal=np.zeros((2, cells)),
        boost=np.ones((2, cells)),
        weight=np.ones((2, cells), np.float32),
    )


# The rows of a desk. The first two are the cell's powers, by direction, and the next two its exposures.
(
    EXPOSURE,
    _,
    GAIN,
    SELF_GAIN,
    NOISE,  # the floor, and other cells
    USABLE,
    SURVEYED,  # the power, both ways together, at which the next two were measured
    HARM,  # weighted nats that the neighbours lose to it
    BEND,  # the slope of the harm there, over its mean slope
    MACRO_PRICE,  # per milliwatt
    ALLOWED,  # the most that the cell may put on the macro, as its own power
    # For the direction in hand:
    ROOM,  # its part of ALLOWED
    OTHER_BASE,  # see offers._other_nats
    OTHER_ALONE,  # the other direction's nats, with this one off
    OTHER_HARM,
    PRICE,  # these four are for water-filling
    DEPTH,
    LOWEST,
    HIGHEST,
    # For the offer in hand, on each subchannel where it is taken:
    OFFER,  # its power
    KEPT,  # the other direction's power
    NATS,
    OTHER_CHANGE,  # in the other direction's nats
    COST,  # harm and the macro's price
    MERIT,  # all three, at the present weights
    TAKEN,  # 1 or 0
    BEST,  # the powers of the best offer so far
    BEST_KEPT,
    _ROWS,
) = range(2, 31)


class Desk(NamedTuple):
    rows: Singles  # [row, block, lane]
    flat: Singles  # the same memory as [row, subchannel]
    order: Indices  # [subchannel]


def new_desk(problem: Problem) -> Desk:
    rows = zeros((_ROWS, -(-problem.subchannels // WIDTH), WIDTH))
    return Desk(rows, rows.reshape(_ROWS, -1), np.arange(problem.subchannels))


class Side(NamedTuple):
    """One direction of the cell whose turn it is."""

    efficiency: float
    least_sinr: float
    highest_sinr: float
    weight: float
    goal: float
    bonus: float  # for each nat up to the goal


class Choice(NamedTuple):
    """The terms on which one direction is chosen while the other stands still."""

    direction: int
    shape: int
    own: Side
    other: Side
    budget_mw: float
    least_mw: float
    most_mw: float
    half_duplex: bool
    wideband: bool  # the cell's, whichever the direction
    from_one_end: bool  # an uplink that takes subchannels from a block must leave it in one piece
    fair_scale: float
