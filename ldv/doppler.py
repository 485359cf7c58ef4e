"""The public tools for a photodetector's raw signal. Their code is in `ldv_lab.doppler`.

The paper's chain is `to_baseband`, `detect_bursts`, `demodulate` and `ldv.fit`.
`ldv.fit_doppler` detects the bursts in the same way, and then fits the Doppler phase itself.
"""

from ldv.support import _moved
from ldv_lab.doppler.bound import crb_signal
from ldv_lab.doppler.demodulation import demodulate, to_baseband
from ldv_lab.doppler.detection import detect_bursts
from ldv_lab.doppler.simulation import simulate_record

__all__ = ["crb_signal", "demodulate", "detect_bursts", "simulate_record", "to_baseband"]

_moved.keep_old_paths(__name__)
