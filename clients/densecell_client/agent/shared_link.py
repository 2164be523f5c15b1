"""One link that stands for all the users of a cell whose own scheduler gives each of them time on every subchannel.

Plain means would pair the best user's signal with another user's interference, and promise far more than the cell
carries. So the users' SINRs are averaged instead, and the link is made to have that SINR and the same slopes: a dB more
from a neighbour costs the link what it costs the average. SINRs depend on powers that are not planned yet, so they are
taken with every cell at one level. That needs no grant, so a new plan never changes the next report.
"""

import numpy as np

from densecell_client.scheduling.assignment import Floats

_MEDIAN_SNR = 10**2.5  # sets that level: about where more power stops paying
_LEAST_SINR = 0.1  # one user out of reach must not make the whole cell look hopeless
_FAIR_ORDER = -0.5  # of a power mean; at -1, the harmonic, the weakest gain little more and the sum falls


def shared_link(gain: Floats, neighbor_gain: Floats, *, fair: bool) -> tuple[Floats, Floats]:
    """The cell's gain [subchannel] and its neighbours' [neighbour, subchannel]. All gains are linear.

    Args:
        gain: [user, subchannel], above zero, for at least one user.
        neighbor_gain: [neighbour, user, subchannel]; zero where a user does not hear a neighbour.
        fair: Take a mean that leans to the weakest users. Else the geometric, which follows the sum rate.
    """
    noise = np.median(gain, axis=0) / _MEDIAN_SNR  # like all that is heard here, in units of the level
    heard = neighbor_gain.sum(axis=0) + noise
    sinr = np.maximum(gain / heard, _LEAST_SINR)
    if fair:
        mean_sinr = (sinr**_FAIR_ORDER).mean(axis=0) ** (1 / _FAIR_ORDER)
        weight = (sinr / mean_sinr) ** _FAIR_ORDER / heard
    else:
        mean_sinr = np.exp(np.log(sinr).mean(axis=0))
        weight = 1 / heard
    return mean_sinr * len(gain) / weight.sum(axis=0), (neighbor_gain * weight).sum(axis=1) / weight.sum(axis=0)
