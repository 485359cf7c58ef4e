"""Plan a measurement from the exact bounds."""

import numpy as np
import xarray as xr

from ldv import burst_sums, model, paper
from ldv.bounds import crb, crb_pooled
from ldv.burst_length import min_periods
from ldv.support import checks
from ldv.support.labels import describe

# Periods per burst up to and from which the short- and long-burst limits are within about 10 %.
SHORT_UP_TO, LONG_FROM = 0.2, 0.85
FEWEST_POOLED = 20  # fewer bursts cover the period too unevenly for the pooled bound
LONGEST_BURST = 1e12  # samples

PLANNED = {
    "regime": ("1", "short, intermediate or long burst"),
    "mean_flow_error": ("1", "relative error of one burst's mean flow"),
    "amplitude_error": ("1", "relative error of one burst's amplitude"),
    "phase_error": ("rad", "error of one burst's phase"),
    "pooled_amplitude_error": ("1", "relative error of the amplitude from n_bursts pooled"),
    "quantity": ("1", "quantity that the target applies to"),
    "target_met": ("1", "one burst of this set-up meets the target"),
    "periods_needed": ("1", "periods that one burst needs at this mean flow"),
    "snr_db_needed": ("dB", "SNR that one burst of this length needs"),
    "fastest_flow": ("m/s", "fastest mean flow at which one burst meets the target; NaN if none"),
    "slowest_flow": ("m/s", "slowest such flow; NaN if none"),
    "bursts_needed": ("1", "bursts to pool for the amplitude"),
}


def _usable_flows(
    quantity: str, allowed: float, reach: float, setting: dict[str, float]
) -> list[float]:
    """[slowest, fastest] flow with a relative std within `allowed`; N is `reach`/flow."""
    cycles, amplitude = setting["frequency"] / setting["sample_rate"], setting["amplitude"]
    low, high = reach / LONGEST_BURST, reach / checks.MIN_SAMPLES

    def bracket(start: float, stop: float, end: int) -> tuple[float, float] | None:
        """The usable flow at one `end` of a fine scan, and its neighbour beyond."""
        flows = np.geomspace(start, stop, 2001)
        n = np.maximum(reach / flows, checks.MIN_SAMPLES)
        n = np.floor(n) if cycles > burst_sums.WHOLE_SAMPLES_ABOVE else n
        variance = crb(n, **setting)[f"{quantity}_var"].values
        usable = np.flatnonzero(
            variance <= (allowed * (flows if quantity == "mean_flow" else amplitude)) ** 2
        )
        if not len(usable):
            return None
        beyond = np.clip(usable[end] + (1 if end else -1), 0, len(flows) - 1)
        return flows[usable[end]], flows[beyond]

    ends = []
    for end in (0, -1):
        coarse = bracket(low, high, end)
        fine = coarse and bracket(min(coarse), max(coarse), end)
        ends.append(fine[0] if fine else np.nan)
    return [0.0 if ends[0] == low else ends[0], ends[1]]


def plan(
    *,
    frequency: float,
    amplitude: float,
    mean_flow: float,
    snr_db: float = paper.FIGURE_SNR_DB,
    probe_length: float = paper.PROBE_LENGTH,
    sample_rate: float = paper.SAMPLE_RATE,
    n_bursts: int = 1000,
    error: float | None = None,
    coverage: float = 2,
) -> xr.Dataset:
    """The errors to expect from a set-up and, given a target `error`, what it takes to reach it.

    Parameters
    ----------
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    amplitude, mean_flow, probe_length
        In m/s and m. The mean flow has either sign, and must leave a burst 3 samples.
    snr_db
        Of the velocity signal: amplitude²/(2·noise_std²), in dB.
    n_bursts
        To be pooled, at least 1. Below 20 the pooled error is NaN.
    error, coverage
        The relative error to reach, above 0 (0.01 is 1 %). Every error, given or returned, stands
        for `coverage` standard deviations.

    Returns
    -------
    `n_samples`, `n_periods`, `regime`, `mean_flow_error`, `amplitude_error`, `phase_error` and
    `pooled_amplitude_error`. With a target also `bursts_needed` and, along `quantity`:
    `target_met`, `periods_needed`, `snr_db_needed`, `slowest_flow` and `fastest_flow`, which is
    the design rule of eqs. 44–45 made exact.
    """
    given = {"frequency": frequency, "sample_rate": sample_rate, "amplitude": amplitude}
    setting = {name: checks.positive_scalar(name, value) for name, value in given.items()}
    checks.below_nyquist(setting["frequency"], setting["sample_rate"])
    amplitude, snr_db = setting["amplitude"], checks.scalar("snr_db", snr_db)
    checks.require(abs(snr_db) <= 300, "snr_db", snr_db, "from -300 to 300")
    setting["noise_std"] = model.noise_from_snr(amplitude, snr_db)
    coverage, count = (
        checks.positive_scalar("coverage", coverage),
        checks.count("n_bursts", n_bursts, 1),
    )
    reach = (
        model.transit_time(1, checks.positive_scalar("probe_length", probe_length))
        * setting["sample_rate"]
    )
    mean_flow = checks.scalar("mean_flow", mean_flow)
    speed = abs(mean_flow)
    slowest, fastest = reach / LONGEST_BURST, reach / checks.MIN_SAMPLES
    expected = f"from {slowest:.3g} to {fastest:.3g} m/s in size, since a burst needs 3 samples"
    checks.require(slowest <= speed <= fastest, "mean_flow", mean_flow, expected)

    n = round(reach / speed)
    periods = n * setting["frequency"] / setting["sample_rate"]
    bound = crb(n, **setting)
    errors = coverage * np.sqrt(
        [bound.mean_flow_var / speed**2, bound.amplitude_var / amplitude**2]
    )
    per_burst = (
        coverage * crb_pooled(n, n_bursts=1, **setting).amplitude_var.item() ** 0.5 / amplitude
    )
    result = xr.Dataset(
        {
            "n_samples": n,
            "n_periods": periods,
            "regime": "short"
            if periods < SHORT_UP_TO
            else "long"
            if periods >= LONG_FROM
            else "intermediate",
            "mean_flow_error": errors[0],
            "amplitude_error": errors[1],
            "phase_error": coverage * bound.phase_var.item() ** 0.5,
            "n_bursts": count,
            "pooled_amplitude_error": per_burst / count**0.5 if count >= FEWEST_POOLED else np.nan,
        }
    )
    if error is not None:
        error = checks.positive_scalar("error", error)
        names = ["mean_flow", "amplitude"]
        clock = {name: setting[name] for name in ("frequency", "sample_rate")}
        needed = min_periods(
            error, snr_db=snr_db, velocity_ratio=amplitude / speed, coverage=coverage, **clock
        )
        flows = np.array([_usable_flows(name, error / coverage, reach, setting) for name in names])
        result = result.assign_coords(quantity=names).assign(
            target_met=("quantity", errors <= error),
            periods_needed=("quantity", [needed[name].item() for name in names]),
            snr_db_needed=("quantity", snr_db + 2 * model.decibels(errors / error)),
            slowest_flow=("quantity", flows[:, 0]),
            fastest_flow=("quantity", flows[:, 1]),
            bursts_needed=1.0
            if errors[1] <= error
            else max(np.ceil((per_burst / error) ** 2), FEWEST_POOLED),
        )
    return describe(result, **PLANNED)


def percent(share: float) -> str:
    """A relative error to two or three digits, without an exponent where that is readable."""
    return f"{float(f'{100 * share:.3g}'):g} %"
