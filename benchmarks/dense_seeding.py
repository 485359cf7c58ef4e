"""What dense seeding costs `ldv.fit_doppler`: `python benchmarks/dense_seeding.py`.

Prints the figures behind "Dense seeding" in docs/doppler.md, in about four minutes of one core.
The rival is `ldv_lab.studies.doppler.simple_fit`. Our simulator flatters both fits, since it cuts
each burst off at its time of flight. So the harder case takes the tests' records, whose envelopes
are uncut Gaussians of log-normal brightness.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import ldv
from ldv_lab.studies.doppler import seeding_table

sys.path.append(str(Path(__file__).parents[1] / "tests" / "doppler"))
import raw_setups

KNOWN = {"frequency": 500, "sample_rate": 350e3, "fringe_spacing": 1e-6}
MEAN_FLOW, AMPLITUDE = 0.1, 0.002  # m/s
TRANSIT = 495  # samples, which makes 0.7 periods
N_RECORDS, N_PARTICLES = 50, 100  # an rms over 50 records is known to 10 % at best
DENSITIES = [0, 0.1, 0.25, 0.5, 1, 2]  # particles in the probe; 0 stands for never two at once


def cut_bursts(density, seed, snr_db, turbulence):
    seeding = {"overlaps": True, "mean_gap": 1 / density} if density else {}
    flow = {"mean_flow": MEAN_FLOW, "amplitude": AMPLITUDE, "phase": 0.8, "turbulence": turbulence}
    return ldv.doppler.simulate_record(
        N_PARTICLES, snr_db=snr_db, brightness_spread=2, seed=seed, **KNOWN, **flow, **seeding
    ).signal.values


def uncut_bursts(density, seed, snr_db, turbulence):
    rate = KNOWN["sample_rate"]
    setup = raw_setups.Setup(
        sample_rate=rate,
        doppler=MEAN_FLOW / KNOWN["fringe_spacing"] / rate,
        transit=TRANSIT,
        periods=KNOWN["frequency"] * TRANSIT / rate,
        swing=AMPLITUDE / MEAN_FLOW,
        turbulence=turbulence,
        n_particles=N_PARTICLES,
        density=density or 1,
        may_overlap=density > 0,
        brightness_spread=0.5,
        snr_db=snr_db,
    )
    return raw_setups.photodetector(setup, np.random.default_rng(seed))[0]


CASES = {  # the records, their SNR in dB, and the turbulence
    "steady": (cut_bursts, 40, 0),
    "3 % turbulence": (cut_bursts, 40, 0.03),
    "harder": (uncut_bursts, 25, 0),
}

if __name__ == "__main__":
    print("| case | particles | rms error | of the simple fit | within two errors |")
    print("| --- " * 5 + "|")
    for case, (bursts, snr_db, turbulence) in CASES.items():
        record = partial(bursts, snr_db=snr_db, turbulence=turbulence)
        table = seeding_table(record, DENSITIES, range(N_RECORDS), AMPLITUDE, snr_db, **KNOWN)
        for density, row in (100 * table.to_dataframe()).iterrows():
            errors = f"{row.error:.2g} % | {row.simple_error:.2g} % | {row.coverage:.0f} %"
            print(f"| {case} | {density:g} | {errors} |", flush=True)
