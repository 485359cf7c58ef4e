"""The steps of `ldv reproduce`: which notebook reads and writes which files.

`STEPS` is the whole list. The runner derives the order of work from it, since a step needs the
steps that write its inputs. A step sees only the inputs that it declares here, and fails unless it
writes every output. docs/contributing.md shows how to add one.
"""

from dataclasses import dataclass, field
from typing import Any

from ldv import paper

# The relative tolerance of most results. It lies between the rounding of different processors,
# which has reached 2e-7 here, and a Monte Carlo's sampling error of 1e-2.
ROUNDING = 1e-5
# For results that pass through single precision and then thresholds, which amplify its last digit.
SINGLE_PRECISION = 1e-2


@dataclass(frozen=True)
class Step:
    """One run of a notebook. Paths are relative to the output folder."""

    notebook: str
    outputs: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()  # shipped files that it reads, such as the report's text
    # Parameters that -p cannot change. None keeps the notebook's default.
    fixed: dict[str, Any] = field(default_factory=dict)
    tolerance: float = ROUNDING  # within which its datasets agree with the committed ones
    # Set this if the notebook may `adopt` a stored dataset in place of computing it. The text tells
    # the reader of the verdict how to have it computed.
    stored: str = ""
    environment: tuple[str, ...] = ()  # variables that it reads; a new value makes it run again

    @property
    def path(self) -> str:
        return f"notebooks/{self.notebook}.ipynb"

    @property
    def datasets(self) -> list[str]:
        return [name for name in self.outputs if name.endswith(".nc")]

    @property
    def name(self) -> str:
        """The notebook's name, followed by any fixed values, as it may serve several steps."""
        values = [f"{value:g}" for value in self.fixed.values() if value is not None]
        return "_".join([self.notebook, *values])


def results(*names: str) -> tuple[str, ...]:
    """The files of these datasets."""
    return tuple(f"results/{name}.nc" for name in names)


def figures(*names: str) -> tuple[str, ...]:
    """The files of these figures, each of which is saved in two formats."""
    return tuple(f"figures/{name}.{suffix}" for name in names for suffix in ("pdf", "png"))


TABLE_FILES = tuple(
    f"results/table_{name}.{suffix}" for name in paper.TABLES for suffix in ("csv", "md", "tex")
)

VARIANCE_FIGURES = figures(
    *(f"fig{number}_variance_{frequency:g}hz" for frequency, (number, _) in paper.FIGURES.items())
)

# The notebooks 01 to 06 each store their checks of the paper, and the ledger gathers them.
CHECKED = (
    "fisher_matrix",
    "inversion",
    "asymptotics",
    "least_squares",
    "signal_model",
    "statements",
)
CHECKS = results(*(f"checks_{name}" for name in CHECKED))

# The analysis notebook runs on its simulated example here; its parameters are for users' copies.
OWN_DATA = (
    "file",
    "frequency",
    "column",
    "time_column",
    "time_unit",
    "sample_rate",
    "fringe_spacing",
    "carrier",
    "keep_outliers",
    "transit_weighting",
    "harmonics",
    "refine_frequency",
    "reference",
    "phase_column",
    "phase_bins",
    "reference_file",
    "start",
    "stop",
    "save_to",
)

# The parameters that --quick sets, in every notebook that has them.
QUICK: dict[str, Any] = {
    "n_bursts": 500,
    "pooling_trials": 8,
    "doppler_bursts": 30,
    "condition_repeats": 2,
}

# Steps start in this order once their inputs are made, so the long ones come first.
# The report takes the datasets and figures of all COMPUTED steps as its inputs.
COMPUTED = (
    Step("12_full_grid", results("full_grid"), stored="--full simulates it"),
    Step("11_monte_carlo", results("monte_carlo")),
    Step("41_pooling", results("pooling_cases", "pooling_sweep")),
    Step(
        "43_doppler",
        results("doppler_example", "doppler_snr", "doppler_cases", "doppler_seeding"),
        tolerance=SINGLE_PRECISION,
    ),
    Step(
        "45_real_flows", results("conditions") + figures("conditions"), tolerance=SINGLE_PRECISION
    ),
    Step(
        "46_measured_records",
        results("measured") + figures("measured"),
        tolerance=SINGLE_PRECISION,
        stored="LDV_REAL_DATA names the files to compute it from",
        environment=("LDV_REAL_DATA",),
    ),
    Step("47_turbulent_duct", results("duct") + figures("duct"), tolerance=SINGLE_PRECISION),
    Step("00_tutorial", figures("story")),
    Step("01_fisher_matrix", results("checks_fisher_matrix")),
    Step("02_inversion", results("checks_inversion")),
    Step("03_asymptotics", results("checks_asymptotics", "asymptotes") + figures("asymptotes")),
    Step("04_least_squares", results("checks_least_squares")),
    Step("05_signal_model", results("checks_signal_model")),
    Step("06_statements", results("checks_statements")),
    Step("07_ledger", (*results("ledger"), "docs/ledger.md", "docs/errata.md"), CHECKS),
    Step("10_example_bursts", results("example_bursts")),
    Step("20_figure_setup", figures("fig1_setup")),
    Step("21_figure_bursts", figures("fig2_bursts"), results("example_bursts")),
    Step("22_figure_variance", VARIANCE_FIGURES, results("monte_carlo"), fixed={"frequency": None}),
    Step("23_figure_bias", figures("amplitude_bias"), results("monte_carlo")),
    Step("40_pooled_bounds"),
    Step("42_figure_pooling", figures("pooling"), results("pooling_sweep")),
    Step(
        "44_figure_doppler",
        figures("doppler", "dense_seeding"),
        results("doppler_example", "doppler_snr", "doppler_seeding"),
    ),
    Step("24_figure_grid", figures("full_grid"), results("full_grid")),
    Step("00_start"),
    Step("50_analyze_your_data", fixed=dict.fromkeys(OWN_DATA)),
    Step("52_standing_wave"),
    Step("60_explorer"),
    Step(
        "30_tables",
        results("tables", "quoted_ranges") + TABLE_FILES + figures("design_chart"),
        results("monte_carlo"),
    ),
)
STEPS = (
    *COMPUTED,
    Step("08_your_own_model", results("model_bounds") + figures("model_bounds")),
    Step(
        "51_your_own_setup",
        (*results("own_setup"), "results/own_setup.csv", *figures("own_variance", "own_design")),
    ),
    Step(
        "70_report",
        ("paper/facts.json", "paper/report.pdf"),
        tuple(name for step in COMPUTED for name in step.outputs if name.endswith((".nc", ".pdf"))),
        sources=("paper/report.typ",),
    ),
)
