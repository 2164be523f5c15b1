"""A `Radio` for a stack that schedules its own users. Its agent runs with `statistic="shared"`."""

from densecell_client import Measurement, Schedule
from examples.ns3.simulator import NOISE_DBM, Simulator


def cell_id(cell: int) -> str:
    return f"enb-{cell}"


class EnbRadio:
    def __init__(self, stack: Simulator, cell: int) -> None:
        self.stack, self.cell = stack, cell

    def measure(self) -> Measurement:
        gain_db = self.stack.reported_gain_db(self.cell)[:, :, None]  # [any cell, user, 1]: RSRP spans the band
        return Measurement(
            gain_db=gain_db[self.cell],
            neighbor_gain_db={cell_id(other): heard_db for other, heard_db in enumerate(gain_db)},
            macro_gain_db=self.stack.macro_gain_db(self.cell),
            noise_dbm=NOISE_DBM,
        )

    def apply(self, schedule: Schedule) -> None:
        level_dbm = min((power for power in schedule.downlink_dbm if power is not None), default=None)
        self.stack.transmit(self.cell, level_dbm, mask=[power is not None for power in schedule.downlink_dbm])

    def off(self) -> None:
        self.stack.transmit(self.cell, None)
