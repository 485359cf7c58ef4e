"""Measure the speeds: `make bench`, or name some jobs, as in `run.py fit crb`.

Prints the figures of docs/performance.md. Nothing here is a test: timings vary with the machine.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from adctoolbox import fit_sine_4param
from astropy.timeseries import LombScargle
from scipy.io import wavfile
from scipy.optimize import curve_fit

import ldv
from ldv import model, paper
from ldv.studies import shared_noise
from ldv.support import parallel
from ldv_lab.plots.widget import Explorer
from ldv_lab.studies import duct

CLOCK = {"frequency": 500.0, "sample_rate": paper.SAMPLE_RATE}
WAVE = {"mean_flow": 0.05, "amplitude": 0.05, "phase": 0.7, "noise_std": 0.01}


def best(function, repeat=5):
    """Seconds for the fastest of `repeat` calls."""
    time.sleep(0.3)  # BLAS threads of the last job spin for a while
    return min(timeit.repeat(function, number=1, repeat=repeat))


def row(job, measured):
    print(f"| {job} | {measured} |", flush=True)


def command(*arguments):
    """(seconds, peak resident MB of it and its children) for one run of Python."""
    start, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, *map(str, arguments)], **quiet) as job:
        while job.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in (job, *job.children(True))))
            except psutil.Error:  # one of them has just ended
                continue
            time.sleep(0.02)
    if job.returncode:
        raise RuntimeError(f"failed: {arguments}")
    return time.perf_counter() - start, peak / 1e6


def fit():
    def bursts(count, **changes):
        flows = np.full(count, (WAVE | changes)["mean_flow"])
        return ldv.simulate_velocity(
            990, seed=1, **CLOCK, **WAVE | {"mean_flow": flows}
        ).velocity.values

    data, t = bursts(10_000), np.arange(990) / CLOCK["sample_rate"]
    angle = 2 * np.pi * CLOCK["frequency"] * t
    design = np.column_stack([np.ones(990), np.cos(angle), np.sin(angle)])
    amplitudes = ldv.fit(data, **CLOCK).amplitude.values
    ours = best(lambda: ldv.fit(data, **CLOCK), 15)
    row("`ldv.fit` with standard errors, 10,000 × 990", f"{1e3 * ours:.1f} ms")

    def wave(_, mean, a, b):
        return design @ (mean, a, b)

    peers = {
        "one batched `numpy.linalg.lstsq`": lambda: np.hypot(
            *np.linalg.lstsq(design, data.T)[0][1:]
        ),
        "a loop over astropy's `LombScargle`": lambda: [
            np.hypot(*LombScargle(t, x).model_parameters(500.0)[1:]) for x in data
        ],
        "a loop over adctoolbox's `fit_sine_4param`, frequency fixed": lambda: [
            fit_sine_4param(x, 1 / 700, max_iterations=0)["amplitude"] for x in data
        ],
        "a loop over `scipy.optimize.curve_fit`": lambda: [
            np.hypot(*curve_fit(wave, t, x)[0][1:]) for x in data
        ],
    }
    for name, peer in peers.items():
        np.testing.assert_allclose(peer(), amplitudes, rtol=1e-5)
        seconds = best(peer, 3)
        row(name, f"{1e3 * seconds:.0f} ms: ldv is {seconds / ours:.0f}× faster")
    read = best(data.sum, 15)
    row(
        "one read of the array (`sum`)",
        f"{1e3 * read:.1f} ms: the fit takes {ours / read:.1f}×",
    )
    both = best(lambda: parallel.thread_map(np.sum, np.array_split(data, parallel.workers())), 15)
    row("the same on all cores", f"{1e3 * both:.1f} ms: the fit takes {ours / both:.1f}×")
    lifted = bursts(10_000, mean_flow=1e4)
    change = np.abs(
        ldv.fit(lifted, **CLOCK).amplitude_std / ldv.fit(data, **CLOCK).amplitude_std - 1
    ).max()
    seconds = best(lambda: ldv.fit(lifted, **CLOCK), 15)
    row(
        "the fit with a mean of 1e6 × the noise",
        f"{1e3 * seconds:.1f} ms; errors change by {change:.0e}",
    )
    large = np.tile(data, (10, 1))
    row("the fit at 10× the size", f"{1e3 * best(lambda: ldv.fit(large, **CLOCK)):.0f} ms")


def crb():
    rng = np.random.default_rng(1)
    n, phase = rng.integers(3, 10**4, 10**6), rng.uniform(-3, 3, 10**6)
    setting = {
        "frequency": 10 ** rng.uniform(0, 5, 10**6),
        "sample_rate": 350e3,
        "amplitude": 1,
        "noise_std": 1,
    }
    row(
        "`ldv.crb`, a million settings",
        f"{best(lambda: ldv.crb(n, phase=phase, **setting)):.2f} s",
    )


def pooled():
    rng = np.random.default_rng(1)
    for count in (1000, 10_000, 100_000):
        t = (rng.uniform(0, 100, (count, 1)) + np.arange(99) / 350e3).ravel()
        arrays = (t, rng.standard_normal(t.size), np.repeat(np.arange(count), 99))
        seconds = best(lambda arrays=arrays: ldv.fit_bursts(*arrays, frequency=125), 3)
        row(f"`ldv.fit_bursts`, {count:,} × 99", f"{1e3 * seconds:.0f} ms")


def long_record():
    rng = np.random.default_rng(1)
    flow = duct.Duct(1000, 1, 10, 1, 5e-3, noise_rms=0.1, data_rate=1e4, duration=100)
    t, u = duct.simulate_particles(flow, rng)
    data = {"t": t, "u": u, "drive": rng.normal(np.cos(2000 * np.pi * t), 0.01)}
    tones, even = 100 + 37.0 * np.arange(60), np.arange(40_000) / 2e4
    multisine = np.cos(2 * np.pi * (np.outer(even, tones) + rng.random(60))).sum(axis=1)
    for job, source, options in (
        ("`ldv.analyze`, a million particles in memory", data, {"frequency": 1000}),
        ("the same, whitened", data, {"frequency": 1000, "whiten": True}),
        ("the same, with a reference", data, {"reference": "drive"}),
        ("60 tones in 40,000 samples", {"t": even, "u": rng.normal(multisine)}, {"tones": tones}),
    ):
        analysis = partial(ldv.analyze, source, column="u", **options)
        row(job, f"{best(analysis, 3):.2f} s")
        tracemalloc.start()
        analysis()
        row("its memory", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB beside the record")
        tracemalloc.stop()


def doppler():
    known = CLOCK | {"fringe_spacing": 1e-6}
    for iq, copies in ((True, 1), (False, 1), (True, 10)):
        record = ldv.doppler.simulate_record(
            3400, mean_flow=0.05, amplitude=0.005, phase=1, snr_db=10, iq=iq, seed=1, **known
        )
        signal = np.tile(record.signal.values[: 700 * (record.sizes["sample"] // 700)], copies)
        seconds = best(lambda signal=signal: ldv.fit_doppler(signal, **known), 1)
        tracemalloc.start()
        ldv.fit_doppler(signal, **known)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        job = (
            f"`ldv.fit_doppler`, {len(signal) / 1e6:.0f} million {'I/Q' if iq else 'real'} samples"
        )
        row(job, f"{seconds:.1f} s, {peak:.0f} MB beside the record")


def grid():
    flows = np.divide.outer(paper.AMPLITUDES, paper.VELOCITY_RATIOS)
    draws = paper.N_BURSTS * model.burst_length(flows, paper.PROBE_LENGTH, paper.SAMPLE_RATE).sum()

    def draw(seed):
        rng, tile = np.random.default_rng(seed), np.empty(shared_noise.TILE)
        for _ in range(draws // parallel.workers() // len(tile)):
            rng.standard_normal(out=tile)

    noise = best(lambda: parallel.thread_map(draw, range(parallel.workers())), 1)
    seconds, peak = command("-c", "import ldv; ldv.sweep_grid(seed=1)")
    row(f"drawing the grid's {draws:.2g} normals, on all cores", f"{noise:.0f} s")
    row(
        "the whole grid",
        f"{seconds:.0f} s, {seconds / noise:.2f}× that; {peak:.0f} MB",
    )


def reproduce():
    with tempfile.TemporaryDirectory() as out:
        for job, flags in (
            ("cold `ldv reproduce`", [f"{out}/a"]),
            ("a second run", [f"{out}/a"]),
            ("cold `--quick`", [f"{out}/b", "--quick"]),
            ("the derivations and the ledger alone", [f"{out}/c", "--only", "07_"]),
        ):
            seconds, peak = command("-m", "ldv", "reproduce", "--out", *flags)
            row(job, f"{seconds:.1f} s, {peak:.0f} MB")


SCRIPT = """
import sys, numpy as np, pandas as pd
t, u = pd.read_csv(sys.argv[1]).to_numpy().T
angle = 2 * np.pi * 500 * t
print(np.linalg.lstsq(np.column_stack([np.ones(len(t)), np.cos(angle), np.sin(angle)]), u)[0])
"""
READING = """
import sys, ldv
ldv.read(sys.argv[1])
"""


def analyze():
    rng = np.random.default_rng(1)

    def fastest(*arguments):
        return min(command(*arguments) for _ in range(3))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "a.csv"
        for kind, t in (
            ("even", np.arange(10**7) / 1e5),
            ("random", np.cumsum(rng.integers(1, 20, 10**7)) / 1e5),
        ):
            u = 2 + 0.1 * np.cos(2 * np.pi * 500 * t) + rng.normal(0, 0.3, t.size)
            with path.open("w", encoding="utf-8") as stream:
                stream.write("time (s),velocity (m/s)\n")
                for part in np.array_split(np.column_stack([t, u]), 100):
                    stream.write("%.5f,%.5f\n" * len(part) % tuple(part.ravel().tolist()))
            seconds, peak = fastest("-c", SCRIPT, path)
            job = f"`pandas.read_csv` plus `lstsq`, 10 million rows at {kind} times"
            row(job, f"{seconds:.1f} s, {peak:.0f} MB")
            for job, arguments in (
                ("`ldv.read` on them", ["-c", READING, path]),
                (
                    "`ldv analyze` on them",
                    ["-m", "ldv", "analyze", path, "--frequency", 500],
                ),
            ):
                ours, memory = fastest(*arguments)
                ratios = f"{ours / seconds:.1f}× the time, {memory / peak:.2f}× the memory"
                row(job, f"{ours:.1f} s, {memory:.0f} MB: {ratios}")

        path, count = Path(folder) / "a.wav", 8 * 10**6
        sound = 3000 * np.cos(2 * np.pi * 500 / 48_000 * np.arange(count)) + rng.normal(
            0, 300, count
        )
        wavfile.write(path, 48_000, sound.astype(np.int16))
        seconds, peak = command("-m", "ldv", "analyze", path, "--frequency", 500)
        row("`ldv analyze`, a WAV file of 16 MB", f"{seconds:.1f} s, {peak:.0f} MB")


def interactive():
    flags = ["--frequency", 125, "--amplitude", 0.05, "--mean-flow", 0.5, "--error", 0.05]
    row(
        "`ldv plan`",
        f"{min(command('-m', 'ldv', 'plan', *flags)[0] for _ in range(3)):.1f} s",
    )
    explorer, rng, times = Explorer("500 Hz, Burst 2"), np.random.default_rng(1), []
    explorer.is_loading = True
    for _ in range(200):
        for control in explorer.controls.values():
            value = rng.choice([control.min, control.max, rng.uniform(control.min, control.max)])
            control.value = 10**value if hasattr(control, "base") else value
        times.append(1e3 * timeit.timeit(explorer.redraw, number=1))
    row(
        "explorer redraw, 200 settings with the extremes",
        f"median {np.median(times):.0f} ms, worst {max(times):.0f} ms",
    )


JOBS = {
    job.__name__: job
    for job in (fit, crb, pooled, long_record, doppler, grid, reproduce, analyze, interactive)
}

if __name__ == "__main__":
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, numpy "
        f"{np.__version__}\n"
    )
    print("| job | measured |\n| --- | --- |")
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
