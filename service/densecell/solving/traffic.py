"""Reports' groups of users and their demand, by cell id and in dB, to a Traffic in linear units."""

import itertools

import numpy as np

from densecell.documents.packed.stacked import StackedReports
from densecell.planning.problem import Flags, Floats, Problem, Traffic
from densecell_client.messages.fields import MAX_GROUP_NEIGHBORS

_UNLISTED = 4.0  # all the cells that a full list leaves out, in units of its last; a sum over a plane of them


def _listed(reports: StackedReports, ids: list[str], enabled: Flags) -> tuple[Floats, Floats]:
    """Each group's neighbours and their gains, [group, rank]. Those that are not in the plan come last, with 0."""
    groups, index = reports.groups, {name: position for position, name in enumerate(ids)}
    cell, is_listed = np.full(groups.neighbor_gain_db.shape, -1), np.isfinite(groups.neighbor_gain_db)
    names = itertools.chain.from_iterable(groups.neighbors)
    cell[is_listed] = np.fromiter(map(index.get, names, itertools.repeat(-1)), np.int64)
    gain = 10 ** (groups.neighbor_gain_db / 10) * ((cell >= 0) & enabled[cell])
    order = np.argsort(-gain, axis=1, kind="stable")
    return np.take_along_axis(np.where(gain > 0, cell, groups.report[:, None]), order, 1), -np.sort(-gain, axis=1)


def build_traffic(problem: Problem, reports: StackedReports, ids: list[str]) -> Traffic | None:
    """None if no report has demand or groups. A cell with users and no groups counts as one group, on its own link."""
    groups, active = reports.groups, problem.weight > 0
    if not len(groups.report) and not np.isfinite(reports.demand_bps).any():
        return None
    neighbor, neighbor_gain = _listed(reports, ids, problem.usable.sum(axis=1) > 0)
    grouped_users = np.bincount(groups.report, groups.users, problem.cells)
    cell_background_mw = (problem.floor_mw - problem.thermal_mw).mean(axis=1).clip(0)
    own_share_bps = reports.demand_bps[:, groups.report] * groups.users / grouped_users[groups.report]
    # A group with a full list hears more cells than it names. They are taken to be like those that its cell hears.
    receiver = np.arange(problem.cells).repeat(np.diff(problem.links.start))
    coupling = np.bincount(receiver, problem.link_gain, problem.cells)[groups.report]
    spill = np.minimum(_UNLISTED * neighbor_gain[:, -1] / np.maximum(coupling, 1e-30), 0.99)
    spill[~np.isfinite(groups.neighbor_gain_db).any(axis=1)] = 1

    kept, whole = active[groups.report], np.flatnonzero(active & (grouped_users == 0))
    nobody = np.zeros((len(whole), MAX_GROUP_NEIGHBORS))

    def joined(of_groups: Floats, of_cells: Floats) -> Floats:
        return np.concatenate((of_groups[kept], of_cells))

    background_mw = 10 ** (groups.background_dbm / 10)
    demand_bps = np.where(np.isinf(groups.demand_bps), own_share_bps, groups.demand_bps)
    return Traffic(
        cell=joined(np.c_[groups.report, neighbor], np.c_[whole, nobody + whole[:, None]]).astype(np.int64),
        gain=joined(np.c_[10 ** (groups.gain_db / 10), neighbor_gain], np.c_[problem.gain[whole].mean(axis=1), nobody]),
        users=joined(groups.users, problem.weight[whole]),
        demand_bps=np.ascontiguousarray(joined(demand_bps.T, reports.demand_bps.T[whole]).T),
        background_mw=joined(
            np.where(np.isnan(background_mw), cell_background_mw[groups.report], background_mw),
            cell_background_mw[whole],
        ),
        spill=joined(spill, np.ones(len(whole))),
    )
