"""Plan for the paper's instrument, which samples the velocity many times within each burst.

The mean flow and the probe's length set the number of samples in a burst. The exact Cramér-Rao
bounds for that number, in white noise, give the errors of one burst and of many pooled. For a
target error, the bounds are solved for one setting at a time: the burst's length, the SNR, the
mean flow or the number of bursts.
"""

from functools import partial
from typing import Any

import numpy as np

from ldv import burst_sums, model
from ldv.bounds import crb, crb_pooled
from ldv.burst_length import min_periods
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import option

# The short-burst limit of the bounds is within about 10 % below the first number of periods in a
# burst, and the long-burst limit from the second on.
SHORT_UP_TO, LONG_FROM = 0.2, 0.85
REGIMES = np.array(["short", "intermediate", "long"])
FEWEST_POOLED = 20  # fewer bursts cover the period too unevenly for the pooled bound
LONGEST_BURST = 1e12  # samples
SCAN_POINTS = 2001  # two scans of this many flows find a limit to 1 part in 100,000
QUANTITIES = ["mean_flow", "amplitude"]

DESCRIPTIONS = {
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


def _require_burst(mean_flow: Array, samples_at_unit_speed: Array) -> None:
    """Refuse a mean flow (m/s) that leaves a burst too few samples, or no end."""
    for flow, samples in np.broadcast(mean_flow, samples_at_unit_speed):
        slowest, fastest = samples / LONGEST_BURST, samples / checks.MIN_SAMPLES
        if slowest <= abs(flow) <= fastest:
            continue
        remedy = "Without a flow a burst has no end"
        if abs(flow) > fastest:
            remedy = f"A higher {option('sample_rate')} or {option('probe_length')} gives it more"
        skip = ". To skip a cell, set it to NaN" if mean_flow.ndim else ""
        raise ValueError(
            f"mean_flow must be from {slowest:.3g} to {fastest:.3g} m/s in size, since a burst "
            f"needs {checks.MIN_SAMPLES} samples, got {flow:.12g}. {remedy}{skip}. If your "
            f"instrument reports one velocity per particle, give {option('data_rate')} and "
            f"{option('velocity_rms')}"
        )


@partial(np.vectorize, otypes=[float, float])
def _usable_flows(
    quantity: str, allowed_std: float, samples_at_unit_speed: float, **setting: float
) -> tuple[float, float]:
    """The slowest and the fastest flow (m/s) at which one burst meets a relative `allowed_std`.

    The bound oscillates with the burst's length, so a root finder could stop at the wrong crossing.
    Instead all flows are scanned, and then the step across each end of the usable range. Both
    results are NaN if no flow will do, and the slowest is 0 if none is too slow.
    """

    def scan(start: float, stop: float) -> tuple[Array, Array]:
        """Flows from `start` to `stop`, and the indices of those that meet the target."""
        flows = np.geomspace(start, stop, SCAN_POINTS)
        n_samples = np.maximum(samples_at_unit_speed / flows, checks.MIN_SAMPLES)
        if setting["frequency"] / setting["sample_rate"] > burst_sums.WHOLE_SAMPLES_ABOVE:
            n_samples = np.floor(n_samples)  # near Nyquist only whole samples make sense
        std = np.sqrt(crb(n_samples, **setting)[f"{quantity}_var"].values)
        value = flows if quantity == "mean_flow" else setting["amplitude"]
        return flows, np.flatnonzero(std / value <= allowed_std)

    flows, usable = scan(
        samples_at_unit_speed / LONGEST_BURST, samples_at_unit_speed / checks.MIN_SAMPLES
    )
    if not len(usable):
        return np.nan, np.nan
    first, last = usable[0], usable[-1]
    slowest, fastest = 0.0, flows[last]
    if first > 0:
        fine, usable = scan(flows[first - 1], flows[first])
        slowest = fine[usable[0]]
    if last < len(flows) - 1:
        fine, usable = scan(flows[last], flows[last + 1])
        fastest = fine[usable[-1]]
    return slowest, fastest


def plan_bursts(
    *,
    frequency: Array,
    amplitude: Array,
    mean_flow: Array,
    snr_db: Array,
    probe_length: Array,
    sample_rate: Array,
    n_bursts: Array,
    error: Array | None,
    coverage: Array,
) -> dict[str, Any]:
    """The variables of `ldv.plan` for samples within each burst. See there for the arguments."""
    frequency, sample_rate = checks.below_nyquist(frequency, sample_rate)
    checks.require(abs(snr_db) <= 300, "snr_db", snr_db, "from -300 to 300")
    is_count = (checks.finite("n_bursts", n_bursts) >= 1) & (n_bursts == np.rint(n_bursts))
    checks.require(is_count, "n_bursts", n_bursts, "a whole number, at least 1")
    probe_length = checks.positive("probe_length", probe_length)
    samples_at_unit_speed = model.transit_time(1, probe_length) * sample_rate
    _require_burst(mean_flow, samples_at_unit_speed)

    speed = abs(mean_flow)
    clock = {"frequency": frequency, "sample_rate": sample_rate}
    setting = clock | {"amplitude": amplitude, "noise_std": model.noise_from_snr(amplitude, snr_db)}
    n_samples = np.rint(samples_at_unit_speed / speed).astype(int)
    n_periods = n_samples * frequency / sample_rate
    bound = crb(n_samples, **setting)
    mean_flow_error = coverage * bound.mean_flow_var.values**0.5 / speed
    amplitude_error = coverage * bound.amplitude_var.values**0.5 / amplitude
    # The pooled error is this one over the square root of the number of bursts.
    pooled_var = crb_pooled(n_samples, n_bursts=1, **setting).amplitude_var.values
    error_per_burst = coverage * pooled_var**0.5 / amplitude
    pooled_error = np.where(n_bursts >= FEWEST_POOLED, error_per_burst / n_bursts**0.5, np.nan)
    variables = {
        "n_samples": n_samples,
        "n_periods": n_periods,
        "regime": REGIMES[np.digitize(n_periods, [SHORT_UP_TO, LONG_FROM])],
        "mean_flow_error": mean_flow_error,
        "amplitude_error": amplitude_error,
        "phase_error": coverage * bound.phase_var.values**0.5,
        "n_bursts": n_bursts.astype(int) if np.all(n_bursts < 2**63) else n_bursts,
        "pooled_amplitude_error": pooled_error,
    }
    if error is None:
        return variables

    periods = min_periods(
        error, snr_db=snr_db, velocity_ratio=amplitude / speed, coverage=coverage, **clock
    )
    errors = [mean_flow_error, amplitude_error]
    flows = [
        _usable_flows(q, error / coverage, samples_at_unit_speed, **setting) for q in QUANTITIES
    ]
    for_each_quantity = {
        "target_met": [reached <= error for reached in errors],
        "periods_needed": [periods[name].values for name in QUANTITIES],
        "snr_db_needed": [snr_db + model.decibels((reached / error) ** 2) for reached in errors],
        "slowest_flow": [slowest for slowest, _ in flows],
        "fastest_flow": [fastest for _, fastest in flows],
    }
    for name, pair in for_each_quantity.items():
        variables[name] = (["quantity"], np.stack(pair, axis=-1))
    to_pool = np.maximum(np.ceil((error_per_burst / error) ** 2), FEWEST_POOLED)
    return variables | {"bursts_needed": np.where(amplitude_error <= error, 1.0, to_pool)}
