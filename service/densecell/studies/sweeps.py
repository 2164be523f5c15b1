"""Figs. 5 to 10: delivered capacity over cells, power, self-interference and duplex mode."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densecell.planning.problem import Floats
from densecell.planning.rates import Outcome
from densecell.studies.design import Design, Options, Trial
from densecell.studies.network import DrawnNetwork
from densecell.studies.reconstruction import reconstruction
from densecell.studies.samples import Axes, Row, Samples, points
from densecell_emulator.parameters import Parameters

_DRAWS = 8
_UPLINK_BELOW_DB = 5  # as in every pair of powers that the paper gives
_SELF_INTERFERENCE_DB = (-110, -90, -70)  # for the figures whose curves the paper does not list
_SOLVERS = ("wadpa", "joint")
_BASELINE = "reconstruction"


class _Measured(NamedTuple):
    sum_rate_gbps: Samples
    spectrum_efficiency_bps_per_hz: Samples
    power_efficiency_gbps_per_w: Samples
    power_w: Samples
    planned_gbps: Samples
    users_served_percent: Samples


def _figures(network: DrawnNetwork, plan: Outcome) -> list[float]:
    """In the order of `_Measured`."""
    network.vet(plan)
    got, bandwidth_hz = network.deliver(plan), network.world.parameters.bandwidth_hz
    gbps, watts = got.sum_rate_bps / 1e9, got.power_mw / 1e3
    per_watt = gbps / watts if watts else 0.0
    return [gbps, gbps * 1e9 / bandwidth_hz, per_watt, watts, plan.sum_rate_bps / 1e9, 100 * got.served_fraction]


@dataclass(frozen=True)
class _Measure:
    """Equal ones stand for the same trial, which studies then share."""

    schemes: tuple[str, ...]

    def __call__(self, parameters: Parameters) -> Floats:
        network = DrawnNetwork(parameters)
        plans = (reconstruction(network) if name == _BASELINE else network.solved_by(name) for name in self.schemes)
        return np.array([_figures(network, plan) for plan in plans])


def _changes(point: Row) -> Row:
    changes = dict(point)
    if "max_downlink_dbm" in point:
        changes["max_uplink_dbm"] = float(point["max_downlink_dbm"]) - _UPLINK_BELOW_DB
    if point.get("duplex") == "half":  # it has none, so one trial serves for every level
        del changes["self_interference_db"]
    return changes


def _sweep(options: Options, axes: Axes, compare: Callable[[_Measured], list[Samples]], baseline: bool) -> Design:
    schemes = tuple(dict.fromkeys(filter(None, (*_SOLVERS, _BASELINE if baseline else None, options.solver))))

    def analyse(values: Floats) -> list[Samples]:
        by_point = values.reshape(*map(len, axes.values()), -1, *values.shape[1:])  # [axes, draw, scheme, quantity]
        quantities = zip(_Measured._fields, np.moveaxis(by_point, (-1, -2), (0, 1)), strict=True)
        measured = _Measured(*(Samples(name, {"scheme": schemes, **axes}, drawn) for name, drawn in quantities))
        return [*measured, *compare(measured)]

    draws = [draw for point in points(axes) for draw in options.draws(_DRAWS, **_changes(point))]
    return Design([Trial(_Measure(schemes), draw) for draw in draws], analyse)


def _gains(samples: Samples) -> list[Samples]:
    return [samples.percent_over("scheme", _BASELINE), samples.percent_over("scheme", "wadpa")]


def _trend(samples: Samples, axis: str) -> list[Samples]:
    """Whether it rises or falls at each step, whether the steps shrink, and how far it has moved since the start."""
    steps = samples.steps(axis)
    return [steps, steps.steps(axis), samples.percent_over(axis, samples.axes[axis][0])]


def fig_5(options: Options) -> Design:
    def compare(measured: _Measured) -> list[Samples]:
        rate = measured.sum_rate_gbps
        narrowing = rate.percent_over("scheme", _BASELINE).less("self_interference_db", -120)
        return [*_gains(rate), narrowing, *_trend(rate, "self_interference_db")]

    axes = {"cells": options.cells((200, 400)), "self_interference_db": options.sweep(range(-120, -69, 10))}
    return _sweep(options, axes, compare, baseline=True)


def _efficiency_by_cells(options: Options, pick: Callable[[_Measured], Samples]) -> Design:
    def compare(measured: _Measured) -> list[Samples]:
        efficiency = pick(measured)
        return [*_gains(efficiency), *_trend(efficiency, "cells"), *_trend(efficiency, "self_interference_db")]

    axes = {"self_interference_db": _SELF_INTERFERENCE_DB, "cells": options.cells(range(50, 301, 50))}
    return _sweep(options, axes, compare, baseline=True)


def fig_6(options: Options) -> Design:
    return _efficiency_by_cells(options, lambda measured: measured.spectrum_efficiency_bps_per_hz)


def fig_7(options: Options) -> Design:
    return _efficiency_by_cells(options, lambda measured: measured.power_efficiency_gbps_per_w)


def fig_8(options: Options) -> Design:
    def compare(measured: _Measured) -> list[Samples]:
        rate = measured.sum_rate_gbps
        return [rate.percent_over("duplex", "half"), *_trend(rate, "max_downlink_dbm")]

    axes: Axes = {
        "cells": options.cells((200,)),
        "duplex": ("full", "half"),
        "self_interference_db": _SELF_INTERFERENCE_DB,
        "max_downlink_dbm": options.sweep(range(25, 44, 3)),
    }
    return _sweep(options, axes, compare, baseline=False)


def _efficiency_by_power(options: Options, self_interference_db: int, pick: Callable[[_Measured], Samples]) -> Design:
    def compare(measured: _Measured) -> list[Samples]:
        efficiency = pick(measured)
        trends = [*_trend(efficiency, "max_downlink_dbm"), *_trend(efficiency, "cells")]
        slowing = efficiency.less("max_downlink_dbm", 25).steps("cells")
        return [efficiency.percent_over("scheme", "wadpa"), *trends, slowing]

    axes = {
        "self_interference_db": (self_interference_db,),
        "cells": options.cells(range(100, 401, 100)),
        "max_downlink_dbm": options.sweep(range(25, 46, 5)),
    }
    return _sweep(options, axes, compare, baseline=False)


def fig_9(options: Options) -> Design:
    return _efficiency_by_power(options, -100, lambda measured: measured.spectrum_efficiency_bps_per_hz)


def fig_10(options: Options) -> Design:
    return _efficiency_by_power(options, -110, lambda measured: measured.power_efficiency_gbps_per_w)
