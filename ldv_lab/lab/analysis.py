"""`analyze`: the mean flow and the acoustic wave from files or from data in memory.

The work runs one way. `sources` reads a source into recordings, `one_signal` fits each and makes
its single results, and `dataset` combines those. This module leads each signal through these steps,
so that one which fails costs no other.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from ldv.support.warning_types import DataWarning, LdvWarning, issue
from ldv_lab.lab import dataset, output
from ldv_lab.lab.one_signal import Analysis, analyze_recording
from ldv_lab.lab.options import Options
from ldv_lab.lab.sources import (
    Inputs,
    SeparateReference,
    Source,
    errors_named,
    load_reference,
    load_signals,
    part_to_fit,
)
from ldv_lab.readers.column_roles import Choice
from ldv_lab.readers.table import printable


class Outcome(NamedTuple):
    """What became of one signal, or of all those in a source that could not be opened."""

    results: list[xr.Dataset]  # a single result for each tone, also after an error
    analyses: list[Analysis]  # empty after an error
    error: str = ""


def _quietly(step: str) -> None:
    """Report no progress."""


def examine_signals(
    source: Source,
    options: Options,
    reference: SeparateReference | None,
    report: Callable[[str], object] = _quietly,
) -> Iterator[Outcome]:
    """Analyse each signal that `options` ask of `source`, with the `reference` if it is separate.

    `report` is told each step of the work as it begins.
    """

    def failure(channels: Sequence[str | None], error: ValueError) -> Outcome:
        return Outcome(dataset.failures(source.name, channels, options, str(error)), [], str(error))

    report(f"reading {source.name}")
    try:
        with errors_named(source.name):
            signals = load_signals(source, options)
    except ValueError as error:
        yield failure(options.channel_labels, error)
        return
    for channel in options.channel_labels:
        name = source.name if channel is None else f"{source.name}, channel {channel}"
        report(printable(f"fitting {name}"))
        recording, log = signals.pop(0)
        try:
            with errors_named(name):
                if isinstance(recording, ValueError):
                    raise recording
                recording = part_to_fit(recording, reference, options, log)
                analyses = analyze_recording(recording, options, log, source.name, channel)
        except ValueError as error:
            yield failure([channel], error)
        else:
            yield Outcome([analysis.result for analysis in analyses], analyses)


def examine(path: Any, options: Options) -> Analysis:
    """`analyze` for one signal and one tone, keeping the samples. Warnings are only stored."""
    signal = next(examine_signals(Source.of(path), options, load_reference(options)))
    if signal.error:
        raise ValueError(signal.error)
    return signal.analyses[0]


def _analyze_all(
    sources: list[Source], options: Options
) -> tuple[list[xr.Dataset], list[LdvWarning]]:
    """(the single results of all sources, their warnings). Raises only if all of them fail."""
    singles: list[xr.Dataset] = []
    found: list[LdvWarning] = []
    reference = load_reference(options)
    for source in sources:
        for signal in examine_signals(source, options, reference):
            singles += signal.results
            if signal.error:
                found.append(DataWarning(f"{signal.error}; it has no estimates"))
                continue
            name = output.name_of(signal.results[0])
            for warning in signal.analyses[0].warnings:
                found.append(type(warning)(printable(f"{name}: {warning}")))
            signal.analyses.clear()  # frees the samples before the next ones are read
    if all(map(dataset.has_failed, singles)):
        raise ValueError(singles[0].error.item())
    return singles, found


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
) -> xr.Dataset:
    r"""Mean flow and acoustic wave from files or data in memory: what `ldv analyze` does.

    Parameters
    ----------
    path
        A file of delimited text, Excel, .npy, .npz, NetCDF, HDF5, .mat, TDMS or WAV. Or data in
        memory: a DataArray along "time", a Dataset, a DataFrame or a dict of arrays. A list of
        these adds the dimension `file`.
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

    Returns
    -------
    xarray.Dataset
        `mean_flow`, `amplitude` and `phase` (of a cosine, at `phase_zero`), each with `*_std`;
        `tone_detected`, `amplitude_limit`, `amplitude_resolved`, `residual_rms`; `n_samples`,
        `n_dropped`, `n_outliers`; and the texts `unit`, `reading` and `warnings`, the last also
        issued as warnings. A reference that is no trigger adds `reference_amplitude` and `gain`,
        each with `*_std`. A file that states the probe's position adds `x`, `y` and `z` in m. If
        asked for: `harmonic_amplitude`, `harmonic_phase` and `fitted_frequency`, each with `*_std`;
        `phase_bin_mean`, `phase_bin_rms` and `phase_bin_count`.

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
    singles, found = _analyze_all(sources, options)
    issue(found)

    if is_list:
        result = dataset.combine(singles, options)
    elif options.channels or options.tones:
        result = dataset.combine(singles, options).squeeze("file")
    else:
        result = singles[0]
    in_memory = {name: data for name, data in sources if not isinstance(data, Path)}
    if in_memory or isinstance(reference, xr.DataArray):
        result.encoding["inputs"] = Inputs(options, in_memory)
    return result
