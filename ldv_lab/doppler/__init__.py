"""From the photodetector's signal to the acoustic wave.

The paper's chain is `to_baseband`, `detect_bursts`, `demodulate` and `ldv.fit`.
`ldv.fit_doppler` detects the bursts in the same way, and then fits the Doppler phase itself.
"""
