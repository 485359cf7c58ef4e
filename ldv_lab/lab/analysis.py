"""`analyze`: the mean flow and the acoustic wave from files or from data in memory.

The work runs one way. `sources` reads a source into recordings, `one_signal` fits each and makes
its single results, and `dataset` combines those. `examine_runs` leads each signal through these
steps, so that one which fails costs no other. It is the one loop behind the functions, the command
and the figures.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import xarray as xr

from ldv.support.warning_types import DataWarning, LdvWarning, issue
from ldv_lab.lab import dataset
from ldv_lab.lab.one_signal import Analysis, analyze_recording
from ldv_lab.lab.options import Options
from ldv_lab.lab.sources import (
    References,
    Run,
    Signals,
    Source,
    errors_named,
    load_signals,
    part_to_fit,
)
from ldv_lab.readers.column_roles import Choice
from ldv_lab.readers.table import Log, printable

Look = Callable[[int, Analysis], object]  # gets the number of a run, and one of its analyses


class Outcome(NamedTuple):
    """What became of one signal, or of all those of a run whose source could not be opened."""

    number: int  # of the run, from 0
    results: list[xr.Dataset]  # a single result for each tone, also after an error
    warnings: list[LdvWarning]  # each names the signal
    error: str = ""


def _ignore(*arguments: Any) -> None:
    """Stands in for a function that the caller has no use for."""


def _failure(number: int, run: Run, channels: Sequence[str | None], error: str) -> Outcome:
    singles = dataset.failures(run.source.name, channels, run.options, error)
    results = [single.assign_coords(run.labels) for single in singles]
    return Outcome(number, results, [DataWarning(f"{error}; it has no estimates")], error)


def _fit_next(
    signals: Signals, references: References, number: int, run: Run, channel: str | None, look: Look
) -> Outcome:
    """Take the first of the `signals` and fit it. Its samples are freed on return."""
    name = run.name if channel is None else printable(f"{run.name}, channel {channel}")
    recording, read = signals.popleft()
    log = Log(list(read.notes), list(read.warnings))  # other runs may share what was read
    try:
        with errors_named(name):
            if isinstance(recording, str):
                raise ValueError(recording)
            recording = part_to_fit(recording, references.load(run.options), run.options, log)
            analyses = analyze_recording(recording, run.options, log, run.source.name, channel)
    except ValueError as error:
        return _failure(number, run, [channel], str(error))
    for analysis in analyses:
        analysis.result = analysis.result.assign_coords(run.labels)
        look(number, analysis)
    found = [type(each)(printable(f"{name}: {each}")) for each in analyses[0].warnings]
    return Outcome(number, [analysis.result for analysis in analyses], found)


def examine_runs(
    runs: Sequence[Run], look: Look = _ignore, report: Callable[[str], object] = _ignore
) -> Iterator[Outcome]:
    """Analyse each signal of each run, with only one source in memory at a time.

    An outcome holds no samples. To draw those, pass `look`, which sees each analysis while they
    are at hand. `report` is told each step of the work as it begins.
    """
    references = References(runs)
    for _, group in groupby(range(len(runs)), lambda number: runs[number].source.identity):
        neighbours = {number: runs[number] for number in group}
        name = runs[min(neighbours)].source.name
        report(f"reading {name}")
        try:
            with errors_named(name):
                signals = load_signals(list(neighbours.values()))
        except ValueError as error:
            for number, run in neighbours.items():
                yield _failure(number, run, run.options.channel_labels, str(error))
            continue
        for number, run in neighbours.items():
            report(f"fitting {run.name}")
            for channel in run.options.channel_labels:
                yield _fit_next(signals, references, number, run, channel, look)


def results_of(runs: Sequence[Run], found: list[LdvWarning], look: Look = _ignore) -> dataset.ByRun:
    """The single results of the `runs`, whose warnings are added to `found`. Raises if all fail."""
    results: list[list[xr.Dataset]] = [[] for _ in runs]
    for outcome in examine_runs(runs, look):
        results[outcome.number] += outcome.results
        found += outcome.warnings
    if all(map(dataset.has_failed, dataset.flat(results))):
        raise ValueError(results[0][0].error.item())
    return results


def examine(path: Any, options: Options) -> Analysis:
    """`analyze` for one signal and one tone, keeping the samples. Warnings are only stored."""
    analyses: list[Analysis] = []
    results_of([Run(Source.of(path), options)], [], lambda _, each: analyses.append(each))
    return analyses[0]


def with_data_in_memory(result: xr.Dataset, runs: Sequence[Run]) -> xr.Dataset:
    """The `result`, with what `Run.behind` needs to find the samples that no file holds."""
    if any(run.is_in_memory for run in runs):
        result.encoding["runs"] = runs
    return result


def analyze(
    path: Any,
    *,
    frequency: float | None = None,
    column: Choice = None,
    time_column: Choice = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    fringe_spacing: float | None = None,
    carrier: float = 0.0,
    keep_outliers: bool = False,
    transit_weighting: bool = False,
    transit_column: Choice = None,
    transit_unit: str | None = None,
    harmonics: int | None = None,
    refine_frequency: bool = False,
    phase_bins: int | None = None,
    reference: Choice | xr.DataArray = None,
    phase_column: Choice = None,
    unit: str | None = None,
    reference_file: str | os.PathLike[str] | None = None,
    start: float | None = None,
    stop: float | None = None,
    channels: Sequence[Choice] | None = None,
    tones: Sequence[float] | None = None,
    whiten: bool = False,
) -> xr.Dataset:
    r"""Mean flow and acoustic wave from files or data in memory: what `ldv analyze` does.

    Parameters
    ----------
    path
        A file of delimited text, Excel, .npy, .npz, NetCDF, HDF5, .mat, TDMS or WAV. Or data in
        memory: a DataArray along "time", a Dataset, a DataFrame or a dict of arrays. A list of
        these adds the dimension `file`. To give each its own options, see `analyze_runs`.
    frequency
        Of the forcing, in Hz, above 0. With a reference or an angle it may be left out.
    column, time_column, transit_column
        A name, or a number from 1, where the file leaves it open. "I,Q" names a pair.
    time_unit, transit_unit
        "s", "ms", "us", "ns" or "min", where the header gives none.
    sample_rate
        In Hz. It takes the place of the file's times.
    fringe_spacing, carrier
        In m and Hz. With a fringe spacing the file is a raw record for `fit_doppler`.
    keep_outliers, transit_weighting
        Use every point; weight each particle by its transit time, against velocity bias.
    harmonics, refine_frequency
        Also report the orders 1 to this one; fit the frequency too, within 5 %.
    phase_bins
        The number of bins of a phase average, 2 to 3600.
    reference
        The forcing, as a column or as a DataArray along "time". The phase follows it, and counts
        from the maximum of its fundamental or from a trigger's rising edge.
    phase_column
        A column of angles, in its header's unit. The phase counts from angle 0.
    unit
        Of the signal, in place of the file's.
    reference_file
        The file that holds the reference, whose clock must share t = 0 with the signal's.
        `reference` names the column if that file has several.
    start, stop
        Use only the samples between these times, in s on the file's clock.
    channels
        A list of signals, in place of `column`. It adds the dimension `channel`.
    tones
        A list of frequencies in Hz that are fitted together, in place of `frequency`. It adds the
        dimension `tone`.
    whiten
        Fit by generalised least squares, so that neighbouring samples predict each other's
        turbulence. It adds `velocity_rms`, `noise_std`, `integral_time` and `data_rate`, which
        describe the noise as `plan` takes it.

    Returns
    -------
    xarray.Dataset
        `mean_flow`, `amplitude` and `phase` (of a cosine, at `phase_zero`), each with `*_std`;
        `tone_detected`, `amplitude_limit`, `amplitude_resolved`, `residual_rms`; `n_samples`,
        `n_dropped`, `n_outliers`; and the texts `unit`, `settings`, `reading` and `warnings`, the
        last also issued as warnings. A reference that is no trigger adds `reference_amplitude` and
        `gain`, each with `*_std`. A file that states the probe's position adds `x`, `y` and `z` in
        m. If asked for: `harmonic_amplitude`, `harmonic_phase` and `fitted_frequency`, each with
        `*_std`; `phase_bin_mean`, `phase_bin_rms` and `phase_bin_count`.

        Among several files or channels, one that fails draws a warning, and has NaN for its
        estimates and the cause in `error`. If all fail, a ValueError is raised.

    Notes
    -----
    The samples are fitted by least squares with the model of Simon et al. (2008),

    .. math:: v(t) = \bar v + V \cos(\psi(t) + \varphi),

    where :math:`\psi(t) = 2\pi F t`, or the phase that a reference or an angle shows. The gain is
    :math:`V/R` for a reference of amplitude :math:`R`, and the errors of the two are taken as
    independent.

    Examples
    --------
    >>> import numpy as np, ldv
    >>> rng = np.random.default_rng(1)
    >>> time = np.sort(rng.uniform(0, 2, 3000))
    >>> u = 2 + 0.5 * np.cos(2 * np.pi * 50 * time + 0.8) + rng.normal(0, 0.05, 3000)
    >>> result = ldv.analyze({"time": time, "u": u}, frequency=50)
    >>> print(f"{result.amplitude:.2f} m/s, {result.phase:.2f} rad")
    0.50 m/s, 0.80 rad
    """
    arguments = dict(locals())  # it comes first, so that it holds the arguments and nothing else
    del arguments["path"]
    options = Options(**arguments)
    is_list = isinstance(path, list | tuple)
    if is_list:
        sources = [Source.of(item, number) for number, item in enumerate(path, 1)]
    else:
        sources = [Source.of(path)]
    if not sources:
        raise ValueError("path must hold at least one file, got an empty list")
    runs, found = [Run(source, options) for source in sources], list[LdvWarning]()
    results = results_of(runs, found)
    issue(found)

    if is_list:
        result = dataset.combine(results)
    elif options.channels or options.tones:
        result = dataset.combine(results).squeeze("file")
    else:
        result = results[0][0]
    return with_data_in_memory(result, runs)
