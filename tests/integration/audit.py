"""Cells in containers, and what their radios' own logs say went on the air."""

import itertools
import math
import time

import numpy as np

from tests.integration.file_radio import MACRO_GAIN_DB, SUBCHANNELS, agent_arguments, on_air, read_log
from tests.support.documents import NetworkApi, config, load_mw, settings
from tests.support.processes import eventually

PATIENCE_S = 180
LIMIT_DBM = -100


def shares_of_limit(logs, limits):
    """(time, the fullest subchannel's share of the limit) whenever a radio or the limit changed.

    `limits` holds (from when, dBm). A radio is taken to send until its deadline, as that of a killed agent would.
    """
    events = [(entry["at_s"], cell, entry) for cell, log in enumerate(logs) for entry in log]
    events += [(from_s, None, limit_dbm) for from_s, limit_dbm in limits]
    sent_mw, until_s, limit_dbm = np.zeros((len(logs), SUBCHANNELS)), np.zeros(len(logs)), limits[0][1]
    for at_s, cell, change in sorted(events, key=lambda event: event[0]):
        if cell is None:
            limit_dbm = change
        else:
            sent_mw[cell], until_s[cell] = load_mw(change), change["until_s"]
        yield at_s, sent_mw[until_s > at_s].sum(axis=0).max() * 10 ** ((MACRO_GAIN_DB - limit_dbm) / 10)


def dark_s(log, from_s, to_s):
    """For how much of that time the radio sent nothing."""
    lit_s = 0.0
    for entry, following in itertools.pairwise([*log, {"at_s": math.inf}]):
        if load_mw(entry).any():
            lit_s += max(0, min(entry["until_s"], following["at_s"], to_s) - max(entry["at_s"], from_s))
    return round(to_s - from_s - lit_s, 3) + 0


class Cells:
    """One network whose macro limit is what bounds its cells, with an agent for each."""

    def __init__(self, stack, http, air, name, count, lease_s):
        self.stack, self.air, self.lease_s, self.api = stack, air, lease_s, NetworkApi(http, name)
        self.ids, self.agents, self.limits = [f"{name}-{index}" for index in range(count)], {}, [(0, LIMIT_DBM)]
        terms = {"lease_s": lease_s, "report_ttl_s": 2 * lease_s, "replan_interval_s": 0.5}
        self.insist("PUT", "", settings(subchannels=SUBCHANNELS, macro_limit_dbm=LIMIT_DBM, **terms))

    def insist(self, *request):
        return eventually(lambda: [self.api.call(*request)], PATIENCE_S, every_s=0.5)[0]

    def start(self, cell, *more, **where):
        self.insist("PUT", f"/cells/{cell}", config())
        arguments = agent_arguments(self.api.name, cell, self.air, self.ids[self.ids.index(cell) - 1], self.lease_s / 4)
        token = self.insist("POST", f"/cells/{cell}/token")["token"]
        self.agents[cell] = self.stack.start_agent([*arguments, *more], token, self.air, **where)

    def set_limit(self, limit_dbm):
        """A looser limit counts from the request, and a tighter one a lease after the reply."""
        asked_s = time.monotonic()
        self.insist("PUT", "", self.insist("GET") | {"macro_limit_dbm": limit_dbm})
        self.limits.append((asked_s if limit_dbm > self.limits[-1][1] else time.monotonic() + self.lease_s, limit_dbm))

    def share_now(self, cells):
        sending = [entry for cell in cells if (entry := on_air(self.air, cell)) and entry["until_s"] > time.monotonic()]
        loads_mw = [load_mw(entry) for entry in sending if load_mw(entry).any()]
        assert len(loads_mw) == len(cells), f"only {len(loads_mw)} of {cells} are on the air"
        return sum(loads_mw).max() * 10 ** ((MACRO_GAIN_DB - self.limits[-1][1]) / 10)

    def await_service(self, cells=None):
        """Until those cells send on leases given from now on, and fill the limit between them."""
        cells, since_s = cells or self.ids, time.monotonic()

        def served():
            # Within any lease that began before, the deadline would be earlier than this.
            assert all((on_air(self.air, cell) or {}).get("until_s", 0) > since_s + self.lease_s for cell in cells)
            return 0.9 < self.share_now(cells) <= 1

        eventually(served, PATIENCE_S, every_s=0.3)

    def peak_of_limit(self, from_s=0):
        logs = [read_log(self.air, cell) for cell in self.ids]
        return max((share for at_s, share in shares_of_limit(logs, self.limits) if at_s >= from_s), default=0)

    def longest_dark_s(self, from_s):
        now_s = time.monotonic()
        return max(dark_s(read_log(self.air, cell), from_s, now_s) for cell in self.ids)
