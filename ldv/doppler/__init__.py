"""From the photodetector's signal to velocity. An extension of the paper.

The paper's chain is `to_baseband`, `detect_bursts`, `demodulate` and `ldv.fit`.
`ldv.fit_doppler` keeps the first two and then fits the Doppler phase itself.
"""

from ldv.doppler.bound import crb_signal
from ldv.doppler.demodulation import demodulate, to_baseband
from ldv.doppler.detection import detect_bursts
from ldv.doppler.simulation import simulate_record

__all__ = ["crb_signal", "demodulate", "detect_bursts", "simulate_record", "to_baseband"]
