"""The figure of the paper's Figs. 3–5: the variance of the fit and its bound, against SNR."""

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from ldv import model
from ldv.plots.style import COLOURS, GREY, MARKERS, WIDTH
from ldv.studies.replication import relative_db

TITLES = {
    "mean_flow": "(a) Mean flow, var($v_c$)/$v_c^2$",
    "amplitude": "(b) Amplitude, var($V_{ac}$)/$V_{ac}^2$",
}


def variance_figure(study: xr.Dataset, marked_snr_db: float | None = None) -> Figure:
    """Draw a result of `monte_carlo` at one frequency, with a curve for each `burst`."""
    variance, bound = relative_db(study, "var"), relative_db(study, "crb")
    figure, axes = plt.subplots(2, 2, sharex=True, figsize=(WIDTH, 3.9), height_ratios=[2.6, 1])
    for (top, bottom), (name, title) in zip(axes.T, TITLES.items(), strict=True):
        for index, number in enumerate(study.burst.values):
            case, at = study.sel(burst=number), {"quantity": name, "burst": number}
            colour = COLOURS[index]
            look = {"color": colour, "marker": MARKERS[index], "linewidth": 0.8}
            label = (f"Burst {number}: " if study.burst.size > 1 else "") + (
                f"$N_{{per}}$ = {case.n_periods:.3g}\n"
                f"$V_{{ac}}$ = {1e3 * case.amplitude:g}, $v_c$ = {1e3 * case.mean_flow:g} mm/s"
            )
            top.plot(study.snr_db, variance.sel(at), label=label, **look)
            top.plot(study.snr_db, bound.sel(at), "--", color=colour, linewidth=1.6, alpha=0.7)
            error = model.decibels(1 + 2 * case[f"{name}_var_se"] / case[f"{name}_var"])
            bottom.errorbar(study.snr_db, (variance - bound).sel(at), error, capsize=1.5, **look)
        top.set(title=title, ylabel="relative variance (dB)")
        bottom.set(xlabel="SNR (dB)", ylabel="fit − bound (dB)")
        bottom.axhline(0, color="black", linestyle="--", linewidth=0.7)
        if marked_snr_db is not None:
            for panel in (top, bottom):
                panel.axvline(marked_snr_db, color=GREY, linestyle=":")
    figure.suptitle(
        f"$F_{{ac}}$ = {study.frequency:g} Hz. Solid: fit. Dashed: bound. Bars: ±2 sampling errors."
    )
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
