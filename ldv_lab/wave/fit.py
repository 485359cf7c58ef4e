"""The stage that all routes share: from a `Series` to the wave, its harmonics and its errors."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ldv import model
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe, in_unit
from ldv_lab.wave import frequency_search, phasor
from ldv_lab.wave.covariance import FEW_PERIODS, Solution, solve, with_frequency
from ldv_lab.wave.normal_equations import Blocks, Series, reduce

PROBED_ORDERS = 8  # orders up to this one join the fit unasked, if they stand out
HARMONIC_RISK = 1e-4  # that one of them joins by chance
MOST_HARMONICS = 64
USUAL_HARMONIC, MANY_BURSTS = 0.1, 8  # of the wave's amplitude; bursts
SMALLEST_OWN_SHARE = 1e-6  # of a harmonic's columns, that the other unknowns cannot mimic


def describe_wave(result: xr.Dataset, unit: str, /, **more: tuple[str, str]) -> xr.Dataset:
    """Set the units and long names of a result whose velocities are in `unit`."""
    known = {
        "harmonic": ("1", "order of the harmonic"),
        "harmonic_amplitude": (unit, "amplitude of the harmonic"),
        "harmonic_phase": ("rad", "phase of the harmonic at t = 0"),
        "fitted_frequency": ("Hz", "fitted acoustic frequency"),
    }
    return describe(result, **in_unit(unit) | known | more)


@dataclass(frozen=True)
class Request:
    """The arguments that all the public fits share, checked; and how many orders to probe."""

    harmonics: int | None = None
    refine_frequency: bool = False
    probed: int = PROBED_ORDERS

    def __post_init__(self) -> None:
        checks.flag("refine_frequency", self.refine_frequency)
        if self.harmonics is not None:
            count = checks.count("harmonics", self.harmonics, 1)
            checks.require(count <= MOST_HARMONICS, "harmonics", count, f"1 to {MOST_HARMONICS}")
            object.__setattr__(self, "harmonics", count)

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(range(1, (self.harmonics or 1) + 1))


@dataclass(frozen=True)
class Wave:
    request: Request
    stated: float  # Hz
    fit: Solution
    hidden_bias: float = 0.0  # errors by which a harmonic that does not show could move the wave
    rival: Solution | None = None  # the next best frequency of a search

    @property
    def limits(self) -> tuple[float, float]:
        return frequency_search.band(self.fit.series, self.stated)

    @property
    def detected(self) -> bool:
        searched = self.limits[1] - self.limits[0] if self.fit.has_step else 0
        return frequency_search.is_tone(self.fit, phasor.FALSE_ALARM, searched)

    @property
    def frequency(self) -> float:
        return self.fit.blocks.frequency

    def velocity(self, cycles: Array) -> Array:
        """The fitted wave with its harmonics, at these phases in cycles from the epoch."""
        turn = np.exp(2j * np.pi * cycles)
        return np.sum(
            [complex(*self.fit.parts(k)) * turn**k for k in self.fit.blocks.orders], 0
        ).real

    def flows(self) -> tuple[Array, Array]:
        """Each burst's own mean flow once the wave is off, and the variance that the wave adds."""
        fit = self.fit
        columns = fit.blocks.flows[:, 1:-1]
        wave = slice(first := int(fit.series.has_mean), first + columns.shape[1])
        flows = fit.blocks.flows[:, -1] + fit.series.offset - columns @ fit.values[wave]
        return flows, np.vecdot(columns @ fit.covariance[wave, wave], columns)

    def epoch_turns(self, origin: Fraction = Fraction(0)) -> float:
        """The forcing's phase in cycles at the epoch; the series' clock starts at `origin`."""
        if self.fit.series.turns is not None:
            return 0.0
        return float(Fraction(str(self.frequency)) * (origin + Fraction(self.fit.series.epoch)) % 1)

    def _order(self, order: int, origin: Fraction, timing_var: float) -> dict[str, Any]:
        fit = self.fit
        found = phasor.polar(*fit.wave(order))
        turn = np.exp(1j * (found["phase"] - 2 * np.pi * order * self.epoch_turns(origin)))
        variance = found["phase_std"] ** 2 + order**2 * timing_var
        if fit.has_step and found["amplitude"]:
            across = fit.parts(order)[::-1] * [-1, 1] / found["amplitude"] ** 2
            lever = 2 * np.pi * order * (float(origin) + fit.series.epoch)
            linked = across @ fit.covariance[fit.place(order), -1]
            variance += (lever * self.frequency_std) ** 2 - 2 * lever * linked
        return found | {"phase": model.phase_of(turn), "phase_std": np.sqrt(np.abs(variance))}

    @property
    def frequency_std(self) -> float:
        """Without a tone the best frequency is noise's, and could lie anywhere in the band."""
        anywhere = (self.limits[1] - self.limits[0]) / np.sqrt(12)
        known = self.fit.has_step and self.detected
        return float(np.sqrt(self.fit.covariance[-1, -1])) if known else anywhere

    def variables(self, origin: Fraction = Fraction(0), timing_var: float = 0.0) -> dict[str, Any]:
        """The wave's part of a result, with phases at t = 0.

        The series' clock starts at `origin` (s), and a reference adds `timing_var` (rad²).
        """
        orders = [self._order(order, origin, timing_var) for order in self.request.orders]
        found = orders[0] | phasor.tone_verdict(*self.fit.wave()) | {"tone_detected": self.detected}
        if self.request.harmonics:
            found["harmonic"] = ("harmonic", np.array(self.request.orders))
            for name in ("amplitude", "amplitude_std", "phase", "phase_std"):
                found[f"harmonic_{name}"] = ("harmonic", np.array([each[name] for each in orders]))
        if self.request.refine_frequency:
            found |= {
                "fitted_frequency": self.frequency,
                "fitted_frequency_std": self.frequency_std,
            }
        return found

    def history(self, most: int = 12) -> tuple[Array, Array, Array]:
        """(time in s, phasor at the epoch, its error) of the wave in each stretch of the record."""
        fit, place = self.fit, self.fit.place(1)
        periods = np.nan_to_num(self.frequency * fit.series.covered, nan=np.inf)
        count = int(np.clip(periods / 2 + (len(fit.series.bounds) - 1) / 4, 1, most))
        starts = np.unique(np.arange(count) * len(fit.normal) // count)
        inverse = np.linalg.pinv(np.add.reduceat(fit.normal[:, place, place], starts))
        parts = (
            fit.parts()
            + (inverse @ np.add.reduceat(fit.scores[:, place], starts)[..., None])[..., 0]
        )
        time = np.array([part.mean() for part in np.split(fit.blocks.time, starts[1:])])
        variance = np.trace(inverse, axis1=1, axis2=2) * fit.noise_level / 2
        return time + fit.series.epoch, parts @ [1, 1j], np.sqrt(variance)


def _require_wave(series: Series, blocks: Blocks, orders: tuple[int, ...]) -> None:
    total = blocks.normal.sum(axis=0)
    gram = total[1:3, 1:3]
    if series.has_mean:
        gram = gram - np.outer(total[0, 1:3], total[0, 1:3]) / total[0, 0]
    weak, strong = np.linalg.eigvalsh(gram)
    # The information that rounding alone could fake.
    cycles = np.nan_to_num(blocks.frequency * np.abs(series.limits).max())
    jitter = np.finfo(float).eps * (4 + 2 * np.pi * cycles)
    rounding = 0 if series.is_position else len(series.time) * jitter**2 + 1e-14 * total[0, 0]
    if strong <= rounding:
        raise ValueError(
            "the wave cannot be told from the mean flow: all samples fall on the same acoustic "
            "phase, or those of each burst do. Check frequency, and that time is in s"
        )
    if weak <= max(rounding, strong / frequency_search.LARGEST_CONDITION):
        raise ValueError(
            "only one of the wave's two parts is seen: the samples cover too few acoustic phases "
            "(a wrong unit of time, particles locked to the sound, or two samples a period)"
        )
    if len(orders) > 1:
        if blocks.frequency * len(orders) >= series.nyquist:
            most = int(np.ceil(series.nyquist / blocks.frequency)) - 1
            raise ValueError(
                f"harmonics must be at most {most}, to stay below the Nyquist frequency of "
                f"{series.nyquist:.6g} Hz, got {len(orders)}"
            )
        asked = blocks.with_orders(orders)
        if not frequency_search.is_solvable(series, asked) or solve(series, asked).spare < 1:
            raise ValueError(
                f"harmonics must be fewer, got {len(orders)}: the samples cover too few acoustic "
                "phases to tell them apart"
            )


def _columns(series: Series, orders: tuple[int, ...]) -> list[int]:
    """Where the unknowns of a fit of `orders` stand in blocks that hold all orders."""
    return [0] * series.has_mean + [2 * k + part for k in orders for part in (-1, 0)]


def _with_harmonics(series: Series, blocks: Blocks, orders: tuple[int, ...]) -> Solution:
    """Fit `orders`, and add the others one by one while they stand out of the noise."""
    total = blocks.normal.sum(axis=0)
    fit = solve(series, blocks.with_orders(orders))
    while fit.spare > 8:
        used = _columns(series, orders)
        left = total - total[:, used] @ fit.inverse @ total[used]  # what the fit cannot explain
        gains = {0: 0.0}
        for order in set(blocks.orders) - set(orders):
            own = slice(2 * order - 1, 2 * order + 1)
            if np.linalg.eigvalsh(left[own, own])[0] > SMALLEST_OWN_SHARE * np.trace(
                total[own, own]
            ):
                gains[order] = left[-1, own] @ np.linalg.solve(left[own, own], left[own, -1])
        # The test for white noise is cheap, and spares most records the one that counts.
        for order in sorted(gains, key=lambda order: -gains[order]):
            white = max((fit.residual - gains[order]) / (fit.spare - 2), fit.rounding, 1e-300)
            if scipy.special.fdtrc(2, fit.spare - 2, gains[order] / 2 / white) > HARMONIC_RISK:
                return fit
            tried = solve(series, blocks.with_orders((*orders, order)))
            parts, covariance, _ = tried.wave(order)
            if phasor.distance_squared(parts, covariance) > -2 * np.log(100 * HARMONIC_RISK):
                fit, orders = tried, (*orders, order)
                break
    return fit


def _hidden_bias(fit: Solution, blocks: Blocks) -> float:
    """How many errors the lowest harmonic that `fit` leaves out could move the wave by.

    Only in a record that could have covered all phases: a shorter one has no choice.
    """
    series = fit.series
    is_long = len(series.bounds) > MANY_BURSTS or blocks.frequency * series.covered > FEW_PERIODS
    left_out = [order for order in blocks.orders[:3] if order not in fit.blocks.orders]
    if not left_out or blocks.frequency * left_out[0] >= series.nyquist:
        return 0.0
    if not is_long or not fit.white:
        return 0.0
    total, used = blocks.normal.sum(axis=0), _columns(series, fit.blocks.orders)
    hidden = slice(2 * left_out[0] - 1, 2 * left_out[0] + 1)
    mimic = fit.inverse @ total[used, hidden]
    own = np.linalg.eigvalsh(total[hidden, hidden] - total[hidden, used] @ mimic)[0]
    parts, covariance, _ = fit.wave()
    unseen = 3 * np.sqrt(fit.noise_level / max(own, 1e-100))
    shift = mimic[fit.place(1)] * min(unseen, USUAL_HARMONIC * np.hypot(*parts))
    return float(
        np.sqrt(np.linalg.eigvalsh(shift.T @ np.linalg.solve(covariance, shift))[-1].clip(0))
    )


def fit_wave(series: Series, frequency: float, request: Request) -> Wave:
    """Fit the wave at `frequency` (Hz), or at the best one near it."""
    n_orders = max(request.probed, len(request.orders))
    blocks = reduce(series, frequency, n_orders)
    _require_wave(series, blocks, request.orders)
    if not request.refine_frequency or series.turns is not None:
        fit = _with_harmonics(series, blocks, request.orders)
        return Wave(request, frequency, fit, _hidden_bias(fit, blocks))

    if (spare := solve(series, blocks.with_orders(request.orders)).spare) < 4:
        raise ValueError(f"refine_frequency needs at least {4 - spare} more samples")
    limits = frequency_search.band(series, frequency)
    fit, *rivals = frequency_search.nearby(solve(series, blocks.with_orders((1,))), limits)
    single = fit
    for _ in range(8):  # turned blocks are only nearly those of the new frequency
        blocks = reduce(series, fit.blocks.frequency, n_orders)
        exact = _with_harmonics(series, blocks, request.orders)
        if (fit := frequency_search.climb(series, exact.blocks, limits)).blocks is exact.blocks:
            break
    free = with_frequency(exact) if exact.parts().any() else exact
    level = free.noise_level
    rivals = [
        rival
        for rival in rivals
        if abs(rival.blocks.frequency - exact.blocks.frequency) * series.duration > 0.5
        and rival.residual - single.residual < -2 * np.log(phasor.FALSE_ALARM) * level
    ]
    return Wave(
        request, frequency, free, _hidden_bias(exact, blocks), rivals[0] if rivals else None
    )
