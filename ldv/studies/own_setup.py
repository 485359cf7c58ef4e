"""The paper's Monte Carlo and its table of periods, for a set-up that it does not cover.

The set-up becomes one case of `monte_carlo`, and `min_periods` fills a table with the paper's
errors and noise levels.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model, paper
from ldv.burst_length import min_periods
from ldv.studies.monte_carlo import monte_carlo
from ldv.studies.replication import QUANTITIES, QUANTITY, published_tables
from ldv.support import checks
from ldv.support.labels import describe

SAMPLE_BUDGET = 2e8  # samples simulated in all, which takes a few seconds
FEWEST_BURSTS = 50
LONGEST_BURST = 1e7  # samples


def study_setup(
    *,
    frequency: float,
    amplitude: float,
    mean_flow: float,
    probe_length: float,
    sample_rate: float,
    snr_db: ArrayLike,
    n_bursts: int,
    coverage: float,
    seed: int,
) -> xr.Dataset:
    """The variables of `monte_carlo` for one case, and `periods_needed`, as in Tables I–III.

    Units are Hz, m/s, m and dB. Only the size of `mean_flow` counts. Long bursts are simulated
    fewer times than `n_bursts`; the variable of that name says how often.
    """
    frequency = checks.scalar("frequency", frequency)
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    checks.below_nyquist(frequency, sample_rate)
    amplitude = checks.positive_scalar("amplitude", amplitude)
    speed = abs(checks.scalar("mean_flow", mean_flow))
    checks.positive("the size of mean_flow", speed)
    probe_length = checks.positive_scalar("probe_length", probe_length)
    length = model.transit_time(speed, probe_length) * sample_rate
    name = "a burst's samples, √2·probe_length·sample_rate/mean_flow,"
    checks.require(length <= LONGEST_BURST, name, length, f"at most {LONGEST_BURST:g}")
    affordable = max(FEWEST_BURSTS, int(SAMPLE_BUDGET / (length * np.size(snr_db))))
    n_bursts = min(checks.count("n_bursts", n_bursts, 2), affordable)
    case = {"amplitude": amplitude, "mean_flow": speed, "velocity_ratio": amplitude / speed}
    coords = {name: ("burst", [value]) for name, value in case.items()}
    study = monte_carlo(
        describe(xr.Dataset(coords=coords | {"frequency": frequency, "burst": [1]})),
        snr_db=snr_db,
        n_bursts=n_bursts,
        sample_rate=sample_rate,
        probe_length=probe_length,
        phase=paper.PHASE,
        seed=seed,
    )
    cells = published_tables()
    needed = min_periods(
        cells.error,
        snr_db=cells.snr_db,
        frequency=frequency,
        sample_rate=sample_rate,
        velocity_ratio=amplitude / speed,
        coverage=coverage,
    )
    table = needed[QUANTITIES].to_dataarray("quantity").drop_attrs()
    return describe(
        study.assign(n_bursts=n_bursts, periods_needed=table.rename(snr_db="table_snr_db")),
        quantity=QUANTITY,
        error=("1", "relative error allowed"),
        table_snr_db=("dB", "signal-to-noise ratio in the table"),
        periods_needed=("1", "acoustic periods needed"),
    )
