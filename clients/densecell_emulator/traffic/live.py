"""The air of a running fleet whose users have traffic."""

import numpy as np

from densecell_client.channels import MAX_USERS
from densecell_client.radio import Measurement
from densecell_emulator.air import Air
from densecell_emulator.propagation import Floats
from densecell_emulator.traffic.crowd import NO_CELL, Crowd
from densecell_emulator.traffic.judging import at_macro_mw
from densecell_emulator.traffic.measuring import measurement
from densecell_emulator.traffic.queues import Channel, Queues, Scene

_STEPS_PER_ADVANCE = 10  # coarser than the judge's; these queues only feed the radios' counters


class BusyAir(Air):
    """It starts silent, with no user attached. The macro's figures are for every cell sending both ways at once.

    A schedule's uplink is safe only for the users that its agent had measured. One who arrives later, and whom the
    macro hears better, is held down by the radio until a schedule allows for it.
    """

    def __init__(self, crowd: Crowd, epoch_s: float) -> None:
        super().__init__(crowd.world, epoch_s)
        self.crowd, users, seed = crowd, len(crowd.nodes), crowd.world.parameters.seed
        self._rng, self._queues = np.random.default_rng(seed), Queues(users, seed)
        self._present, self._serving = crowd.first_present(self._rng), np.full(users, NO_CELL)
        # [cell, subchannel], all gains to the macro. A grant is always safe at its station's own.
        self._station_gain = crowd.world.macro_gain()
        self._loudest_gain = np.zeros_like(self._station_gain)
        self._measured_gain = np.stack([self._station_gain] * 2)  # the loudest in its last two measurements
        self._safe_gain = self._station_gain.copy()
        self._unread_bits = np.zeros((2, 2, users))  # [asked and got, direction, user], since it was last measured
        self._unread_s = np.zeros(users)
        self._handovers, self._user_s = 0, 0.0

    def _cause_mw(self, cells: int | slice) -> Floats:
        power_mw = np.stack((self._sent.uplink_mw[cells], self._sent.downlink_mw[cells]))
        station_gain = self.world.macro_gain(cells, self._block_s)
        return at_macro_mw(power_mw, station_gain, self._loudest_gain[cells], self._safe_gain[cells])

    def _put(self, cell: int, user: list[int] | int, uplink_mw: Floats | float, downlink_mw: Floats | float) -> None:
        # The latest measurement may not have reached the agent yet.
        self._safe_gain[cell] = self._measured_gain[:, cell].min(axis=0)
        super()._put(cell, user, uplink_mw, downlink_mw)

    def scene(self) -> Scene:
        with self._lock:
            self._catch_up()
            power_mw = np.stack((self._sent.uplink_mw, self._sent.downlink_mw))
            return Scene(power_mw, self._safe_gain.copy(), self._serving, self.crowd.demand_bps(self._present))

    def advance(self, seconds: float, link_model: str) -> None:
        """Files are sent for this long. Then users come, go and choose their cells. One call at a time."""
        crowd, queues, scene = self.crowd, self._queues, self.scene()
        before_bits = np.stack((queues.asked_bits, queues.got_bits))
        channel = Channel(crowd, scene, link_model)
        queues.run(channel, scene.demand_bps, _STEPS_PER_ADVANCE, seconds / _STEPS_PER_ADVANCE)
        present = crowd.later_present(self._present, seconds, self._rng)
        queues.backlog_bits *= present
        serving = crowd.attach(self.on_air().downlink_mw, present, scene.serving)
        loudest_gain, was_attached = crowd.loudest_gain(serving), scene.serving != NO_CELL
        with self._lock:
            self._unread_bits += np.stack((queues.asked_bits, queues.got_bits)) - before_bits
            self._unread_s = (self._unread_s + seconds * self._present) * present
            self._unread_bits *= present
            # One who loses its cell counts too, or turning cells off would look calm.
            self._handovers += int((was_attached & present & (serving != scene.serving)).sum())
            self._user_s += seconds * int(self._present.sum())
            self._present, self._serving, self._loudest_gain = present, serving, loudest_gain
            self._recount()
            self._catch_up()

    def measure(self, cell: int) -> Measurement:
        with self._lock:
            users = np.flatnonzero(self._serving == cell)[:MAX_USERS]
            rates_bps = self._unread_bits[..., users] / np.maximum(self._unread_s[users], 1e-9)
            self._unread_bits[..., users], self._unread_s[users] = 0, 0
            loudest_gain = np.vstack((self._station_gain[cell], self.crowd.macro_gain[users])).max(axis=0)
            self._measured_gain[:, cell] = self._measured_gain[1, cell].copy(), loudest_gain
        return measurement(self.crowd, cell, users, self.time_s, *rates_bps)

    def take_handovers_per_user_minute(self) -> float:
        """Since the last call."""
        with self._lock:
            handovers, user_s, self._handovers, self._user_s = self._handovers, self._user_s, 0, 0.0
        return 60 * handovers / user_s if user_s else 0.0
