"""What dense seeding costs `ldv.fit_doppler`: `python benchmarks/dense_seeding.py`.

Prints the figures behind "Dense seeding" in docs/doppler.md, in about three minutes of one core.

The rival is what one would write in an afternoon: keep the signal where it is above a threshold,
unwrap its phase, take the slope over short blocks as a velocity, and make one robust fit of a mean
flow and a wave. It detects no bursts, so overlaps cost it little. But it assumes that all particles
share one mean flow, where `fit_doppler` gives each burst its own.
"""

import warnings

import numpy as np

import ldv

KNOWN = {"frequency": 500, "sample_rate": 350e3, "fringe_spacing": 1e-6}
WAVE = {"amplitude": 0.002, "phase": 0.8}
SNR_DB = 40  # high, so that the overlaps set the error and not the noise
N_RECORDS, N_PARTICLES = 50, 100  # an rms over 50 records is known to 10 % at best
FLOWS = {
    "0.7 periods, steady": {"mean_flow": 0.1, "turbulence": 0},
    "0.7 periods, 3 % turbulence": {"mean_flow": 0.1, "turbulence": 0.03},
    "1.4 periods, steady": {"mean_flow": 0.05, "turbulence": 0},
}
SEEDINGS = {  # by the mean number of particles in the probe
    "never two": {"overlaps": False},
    "0.1": {"overlaps": True, "mean_gap": 10},
    "0.5": {"overlaps": True, "mean_gap": 2},
    "2": {"overlaps": True, "mean_gap": 0.5},
}
BLOCK = 20  # samples for each velocity of the rival
HUBER = 1.345  # standard deviations beyond which a velocity counts less


def simple_fit(signal):
    """The amplitude in m/s by a threshold at 3 times the rms noise, an unwrap and a Huber fit."""
    index = np.arange(len(signal) // BLOCK * BLOCK).reshape(-1, BLOCK)
    index = index[(np.abs(signal[index]) > 3 * 10 ** (-SNR_DB / 20)).all(axis=1)]
    time, angular = index / KNOWN["sample_rate"], 2 * np.pi * KNOWN["frequency"]
    position = np.unwrap(np.angle(signal[index])) / (2 * np.pi) * KNOWN["fringe_spacing"]

    # The model's positions go through the same slope as the data, so the blocks cause no bias.
    ramp = (np.arange(BLOCK) - (BLOCK - 1) / 2) / KNOWN["sample_rate"]
    slope = ramp / (ramp @ ramp)
    paths = [time, np.sin(angular * time) / angular, np.cos(angular * time) / angular]
    columns, velocity = np.column_stack([path @ slope for path in paths]), position @ slope
    weights = np.ones(len(velocity))
    for _ in range(20):
        weighted = columns.T * weights
        fitted = np.linalg.solve(weighted @ columns, weighted @ velocity)
        residual = np.abs(velocity - columns @ fitted)
        limit = HUBER * 1.4826 * np.median(residual)
        weights = limit / np.maximum(residual, limit)
    return np.hypot(fitted[1], fitted[2])


def compare(**setting):
    """The cells of one row of the table, for these arguments of `simulate_record`."""
    truth, ours, stated, simple = WAVE["amplitude"], [], [], []
    for seed in range(N_RECORDS):
        record = ldv.doppler.simulate_record(
            N_PARTICLES, snr_db=SNR_DB, brightness_spread=2, seed=seed, **KNOWN, **WAVE, **setting
        )
        simple.append(simple_fit(record.signal.values) - truth)
        with warnings.catch_warnings(action="ignore", category=ldv.LdvWarning):
            try:
                result = ldv.fit_doppler(record.signal, **KNOWN)
            except ValueError:  # too few usable bursts; the last column counts these records
                continue
        ours.append(result.amplitude.item() - truth)
        stated.append(result.amplitude_std.item())
    errors = [100 * np.sqrt(np.mean(np.square(each))) / truth for each in (ours, simple)]
    covered = np.sum(np.abs(ours) < 2 * np.array(stated))
    return [
        *(f"{error:.2g} %" for error in errors),
        f"{errors[0] / errors[1]:.2g}",
        f"{covered} of {len(ours)}",
        str(N_RECORDS - len(ours)),
    ]


if __name__ == "__main__":
    print(
        "| bursts and flow | particles in the probe | rms error of fit_doppler | of the simple fit "
        "| ratio | within two stated errors | refused |\n" + "| --- " * 7 + "|"
    )
    for flow, flow_setting in FLOWS.items():
        for seeding, seeding_setting in SEEDINGS.items():
            cells = [flow, seeding, *compare(**flow_setting, **seeding_setting)]
            print(f"| {' | '.join(cells)} |", flush=True)
