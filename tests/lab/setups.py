"""Ordinary set-ups drawn at random, each with its truth, and how `ldv.analyze` fares on them.

A set-up depends on its seed alone. To look at one that a test names, or to score many:

    python tests/lab/setups.py SEED
    python tests/lab/setups.py FIRST LAST
"""

import re
import sys
import warnings
from dataclasses import dataclass, field

import numpy as np
import scipy
import xarray as xr

import ldv

SAMPLINGS = ("whole", "even", "jitter", "pauses", "particles", "biased particles")
ZEROS = ("clock", "drive", "microphone", "trigger", "angle")
HIGHEST_ORDER = 5  # of a distorted wave
MOST_SAMPLES = 6000
# The promise: a miss beyond this many errors is named by a warning, unless it is negligible.
FAR, NEGLIGIBLE = 5, 0.005


@dataclass
class Setup:
    """What `ldv.analyze` is given, and what should come back."""

    data: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    truth: dict = field(default_factory=dict)  # of the first tone
    drawn: dict = field(default_factory=dict)  # the choices, for a reader of a failure
    causes: list = field(default_factory=list)  # patterns of the warnings that it deserves


def between(rng, low, high):
    """A number that is uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def shape(rng, is_distorted):
    """The complex amplitudes of the orders from 1. Harmonics reach 30 %, and fall off."""
    if not is_distorted:
        return np.ones(1, complex)
    orders = np.arange(2, rng.integers(2, HIGHEST_ORDER + 1) + 1)
    sizes = (
        rng.uniform(0, 0.3) * rng.uniform(0.5, 1, len(orders)) * (2 / orders) ** rng.uniform(0, 3)
    )
    return np.r_[1, sizes * np.exp(2j * np.pi * rng.random(len(orders)))]


def periodic(cycles, amplitudes):
    orders = np.arange(1, len(amplitudes) + 1)
    return (np.exp(2j * np.pi * np.outer(cycles, orders)) @ amplitudes).real


def turbulence(rng, time, integral_time):
    """An Ornstein-Uhlenbeck process of variance 1, at any sorted times."""
    kept = np.exp(-np.diff(time, prepend=-np.inf) / integral_time)
    new = np.sqrt(1 - kept**2) * rng.standard_normal(len(time))
    return scipy.linalg.solve_banded((1, 0), [np.ones(len(time)), -np.roll(kept, -1)], new)


def sample_cycles(rng, sampling, periods):
    """(the times of the samples in periods, the samples in a period)."""
    is_random = sampling.endswith("particles")
    density = between(rng, 0.5 if is_random else 5, 60)
    density = max(density, (200 if is_random else 60) / periods)
    density = min(density, max(MOST_SAMPLES / periods, rng.uniform(5, 6)))
    if sampling == "whole":
        parts = rng.choice([1, 1, 1, 2, 3])  # or a simple ratio, such as 80 Hz at 1 kHz
        density = round(parts * density) / parts
    steps = np.arange(int(density * periods) + 1, dtype=float)
    if is_random:
        steps = np.sort(rng.uniform(0, steps[-1], len(steps)))
    if sampling == "jitter":
        steps += between(rng, 0.003, 0.45) * rng.uniform(-1, 1, len(steps))
    if sampling == "pauses":  # between blocks, which take up four fifths of the record or more
        block = int(between(rng, 20, len(steps) / 2))
        steps += np.cumsum(rng.uniform(0, block / 4, len(steps)))[(steps // block).astype(int)]
        steps += rng.choice([0, 0.02]) * rng.uniform(-1, 1, len(steps))
        steps = steps[steps - steps[0] <= density * periods] - steps[0]
    return steps / density, density


def add_flaw(rng, setup, values, cycles, duty):
    """Let one trigger in three lose some pulses, or bounce just after each rise."""
    flaw = setup.drawn["trigger's flaw"] = rng.choice(["lost pulses", "bounce", *4 * ["none"]])
    if flaw == "lost pulses" and setup.drawn["periods"] > 20:
        periods = np.unique(np.floor(cycles))
        lost = rng.choice(periods, int(rng.uniform(0, 0.05) * len(periods)) + 1)
        values[np.isin(np.floor(cycles), lost)] = 0
        setup.causes.append("reference drops out")
    if flaw == "bounce" and np.median(np.diff(cycles)) < duty / 20:
        values[np.abs(cycles % 1 / duty - 0.15) < 0.05] = 0


def add_reference(rng, setup, zero, time, cycles_at, second):
    """Record the forcing as `zero` says. `second` is the frequency of another tone over its own."""
    frequency, options = setup.truth["frequency"], setup.options
    is_separate = zero == "microphone" or (zero == "trigger" and rng.random() < 0.5)
    if is_separate:
        density = between(rng, 8, max(8, min(100, 3 * MOST_SAMPLES / np.ptp(time) / frequency)))
        density = round(density) if rng.random() < 0.3 else density
        step = 1 / (density * frequency)
        time = np.arange(time[0] - rng.uniform(0, 5) * step, time[-1] + 2 * step, step)
        setup.drawn["reference's samples a period"] = density
    else:
        density = setup.drawn["samples a period"]
    cycles = cycles_at(time)
    if zero == "trigger":
        size, duty = 5.0, rng.uniform(max(0.05, 1.5 / max(density, 5)), 0.5)
        values = 1.0 * (cycles % 1 < duty)
        if duty > 0.3 and density > 12 and rng.random() < 0.3:  # slow edges, on a little hum
            from_middle = np.abs((cycles - duty / 2 + 0.5) % 1 - 0.5)
            values = np.clip(0.5 + (duty / 2 - from_middle) / rng.uniform(0, 0.03), 0, 1)
            values += rng.uniform(0, 0.1) * np.cos(2 * np.pi * rng.uniform(0.1, 0.4) * cycles)
            setup.causes.append("edges are too slow")
        else:
            add_flaw(rng.spawn(1)[0], setup, values, cycles, duty)
        setup.drawn["duty"] = duty
        if is_separate or "particles" not in setup.drawn["sampling"]:
            # The edges are known to a sample only, unless they move over the samples by themselves.
            slip = abs(density - round(density)) * setup.drawn["periods"]
            if slip < 4 and (slip or setup.drawn["wander"]):
                setup.causes.append("dense enough to follow")
    else:
        size, harmonics = between(rng, 0.1, 10), shape(rng, rng.random() < 0.5)
        values = rng.normal() + periodic(cycles, harmonics)
        if second:
            values += rng.uniform(0.3, 1) * np.cos(2 * np.pi * (second * cycles + rng.random()))
        setup.truth |= {"reference_amplitude": size, "gain": setup.truth["amplitude"] / size}
        setup.drawn["reference's harmonics"] = np.abs(harmonics[1:]).round(3)
        expect_aliases(setup, density, len(harmonics), is_separate)
    noise = setup.drawn["reference's noise"] = between(rng, 1e-4, 0.05)
    values = size * rng.normal(values, noise)
    if not is_separate:
        setup.data["drive"], options["reference"] = values, "drive"
        return
    if options["refine_frequency"]:  # this option is the remedy for a converter that runs fast
        time = time * (1 + rng.uniform(-50e-6, 50e-6))
    options["reference"] = xr.DataArray(values, {"time": ("time", time, {"units": "s"})}, "time")


def expect_aliases(setup, density, highest_order, is_even):
    """A distorted wave deserves a warning if it is seen at so few phases that it may alias."""
    if highest_order == 1 or not (is_even or "particles" not in setup.drawn["sampling"]):
        return
    for n_phases in range(5, 2 * highest_order + 4):
        periods_apart = n_phases / density
        slip = abs(periods_apart - round(periods_apart)) * density * setup.drawn["periods"]
        if slip < 1:
            setup.causes.append("aliases onto the wave")


def draw(seed):
    """The set-up of this seed. Each property is drawn on its own, within what a lab would do."""
    rng, setup = np.random.default_rng([2008, seed]), Setup()
    sampling, zero = rng.choice(SAMPLINGS).item(), rng.choice(ZEROS).item()
    frequency, periods = between(rng, 0.3, 5000), between(rng, 2, 2000)
    since, density = sample_cycles(rng, sampling, periods)
    time = (since + rng.choice([0, rng.uniform(-1, 1) * periods])) / frequency
    amplitude, phase = between(rng, 1e-3, 10), rng.uniform(-np.pi, np.pi)
    is_biased = sampling == "biased particles"
    mean_flow = amplitude * (between(rng, 3, 30) if is_biased else rng.normal(0, 5))
    setup.truth = {"mean_flow": mean_flow, "amplitude": amplitude, "phase": phase}
    setup.truth["frequency"] = frequency
    setup.drawn = {"sampling": sampling, "zero": zero, "periods": periods}
    setup.drawn["samples a period"] = density
    options = setup.options = {"column": "u", "keep_outliers": rng.random() < 0.2}
    options["refine_frequency"] = zero != "angle" and rng.random() < 0.25

    # A forcing that is recorded has a phase of its own, and may wander slowly.
    start = 0 if zero == "clock" else rng.random()
    wander = rng.uniform(0, 0.1) if zero != "clock" and periods > 200 and rng.random() < 0.3 else 0
    setup.drawn["wander"] = wander

    def cycles_at(t):
        return frequency * t + start + wander * np.sin(5 * frequency * t / periods)

    harmonics = shape(rng, rng.random() < 0.5)
    setup.drawn["harmonics"] = np.abs(harmonics[1:]).round(3)
    expect_aliases(setup, density, len(harmonics), False)
    flow = periodic(cycles_at(time), np.exp(1j * phase) * harmonics)
    second = 0
    if zero in ("clock", "drive", "microphone") and periods > 30 and rng.random() < 0.25:
        second = setup.drawn["second tone"] = rng.uniform(1.2, 1.8)
        flow += rng.uniform(0.2, 1) * np.cos(2 * np.pi * (second * cycles_at(time) + rng.random()))
    # The noise leaves the wave ten errors or more above it, and the flow keeps its direction.
    loudest = min(np.sqrt(len(time)) / 30, mean_flow / amplitude / 8 if is_biased else 1)
    if rng.random() < 0.4:
        integral_time = min(between(rng, 0.05, 5), periods / 100)  # in periods
        rms = between(rng, 0.01, min(loudest, np.sqrt(periods) / 10))
        flow += rms * turbulence(rng, since, integral_time)
        setup.drawn |= {"turbulence": rms, "integral time in periods": integral_time}
    velocity = mean_flow + amplitude * flow
    if is_biased:  # fast fluid brings more particles, and each crosses the probe sooner
        seen = rng.uniform(0, velocity.max(), len(time)) < velocity
        time, velocity = time[seen], velocity[seen]
        transit = 1e-3 / frequency * mean_flow / velocity * rng.uniform(0.7, 1.3, len(time))
        setup.data["transit [s]"] = transit
        options["transit_weighting"] = rng.random() < 0.6
        if not options["transit_weighting"]:
            setup.causes.append("velocity bias")
    noise = setup.drawn["noise"] = between(rng, 1e-3, loudest)
    setup.data |= {"t [s]": time, "u": rng.normal(velocity, noise * amplitude)}

    if zero == "angle":
        setup.data["angle [deg]"] = cycles_at(time) % 1 * 360
        options["phase_column"] = "angle"
        if sampling != "whole" and rng.random() < 0.3:  # an encoder that counts whole steps
            tick = setup.drawn["encoder's step"] = rng.choice([0.1, 1, 360 / 64, 5])
            setup.data["angle [deg]"] = (setup.data["angle [deg]"] // tick * tick).round(2)
            setup.causes += ["angles are multiples"] if tick > 0.5 else []
    elif zero != "clock":
        add_reference(rng, setup, zero, time, cycles_at, second)

    # Where the frequency is measured, the user states it to three digits or not at all.
    is_measured = zero != "clock" or options["refine_frequency"]
    stated = [frequency, second * frequency][: 1 + bool(second)]
    stated = [float(f"{each:.3g}") if is_measured else each for each in stated]
    if second and (wander or rng.random() < 0.7):
        options["tones"] = stated
    elif zero == "clock" or second or rng.random() < 0.5:
        options["frequency"] = stated[0]
    if density * len(time) / len(since) > 12 and not second and rng.random() < 0.25:
        options["harmonics"] = 3
        setup.truth["harmonic_amplitude"] = amplitude * np.abs(np.r_[harmonics, 0][1])
    if rng.random() < 0.1:
        options["phase_bins"] = 12
    if periods > 8 and len(time) > 150 and rng.random() < 0.25:
        options["start"], options["stop"] = np.quantile(time, rng.uniform([0, 0.8], [0.2, 1]))
    if not options.get("transit_weighting") and rng.random() < 0.3:
        options["whiten"] = True
    if periods < 4.5:
        setup.causes.append("covers only")
    return setup


@dataclass
class Score:
    """How `ldv.analyze` fared on one set-up."""

    misses: dict = field(default_factory=dict)  # of each estimate, in its stated errors
    broken: list = field(default_factory=list)  # the ways in which the promise was not kept
    is_excused: bool = False  # a deserved warning says that the errors do not hold
    false_alarms: list = field(default_factory=list)


def score(setup):
    """Analyse a set-up. Only a warning that names a true cause excuses a miss."""
    try:
        with warnings.catch_warnings(action="ignore", category=ldv.LdvWarning):
            result = ldv.analyze(setup.data, **setup.options)
    except ValueError as error:
        return Score(broken=[f"refused: {error}"])
    result = result.isel(tone=0, harmonic=1, missing_dims="ignore")
    found = Score()
    for message in result.warnings.item().splitlines():
        if not any(re.search(cause, message) for cause in setup.causes):
            found.false_alarms.append(message)
        elif "covers only" not in message or "turbulence" in setup.drawn:
            found.is_excused = True
    for name, truth in setup.truth.items():
        if name == "frequency":
            continue
        if name not in result:
            found.broken.append(f"no {name}")
            continue
        miss, size = result[name].item() - truth, abs(truth)
        if name == "phase":
            miss, size = np.angle(np.exp(1j * miss)), 1
        if name == "harmonic_amplitude":
            size = setup.truth["amplitude"]
        found.misses[name] = miss / result[f"{name}_std"].item()
        is_near = abs(found.misses[name]) <= FAR or abs(miss) <= NEGLIGIBLE * size
        if not (is_near or found.is_excused):
            found.broken.append(f"{name} is off by {miss / size:.2g}, {found.misses[name]:.0f}σ")
    return found


def report(scores):
    """The shares by which the promise is judged, for `scores` by seed."""
    trusted = [each for each in scores.values() if not each.is_excused]
    lines = [f"{len(scores)} set-ups, of which {len(scores) - len(trusted)} drew a due warning"]
    for name in dict.fromkeys(name for each in trusted for name in each.misses):
        misses = np.abs([each.misses[name] for each in trusted if name in each.misses])
        lines.append(f"{name}: {100 * np.mean(misses < 2):.1f} % of {len(misses)} within 2σ")
    alarms = np.mean([bool(each.false_alarms) for each in scores.values()])
    lines.append(f"warnings that were not deserved: in {100 * alarms:.1f} %")
    lines.append(f"broken promises: {sum(bool(each.broken) for each in scores.values())}")
    return "\n".join(lines)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[-1]) + 1)
    scores = {}
    for seed in seeds:
        setup = draw(seed)
        found = scores[seed] = score(setup)
        if found.broken or found.false_alarms:
            print(seed, setup.drawn["sampling"], setup.drawn["zero"], end=": ")
            print(*found.broken, *(text[:90] for text in found.false_alarms), sep="; ")
    if len(seeds) == 1:
        given = {key: value for key, value in setup.options.items() if np.ndim(value) == 0}
        print(setup.drawn, given, setup.truth, found.misses, sep="\n")
    else:
        print(report(scores))
