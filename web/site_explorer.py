"""A Sphinx extension that makes the explorer and the front page's story live, with no kernel.

The browser knows no physics of its own. When the site is built, `ldv` computes the bounds and the
errors of the fits for every position of the sliders. They are tabulated for a noise as large as
the amplitude, and the page scales them, since each is proportional to the noise. The few formulas
that it needs to draw a wave are printed from the SymPy expressions that the notebooks check.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from sphinx.application import Sphinx

from ldv import model, paper
from ldv.symbolic import printed
from ldv_lab.lab.plan_bursts import FEWEST_POOLED
from ldv_lab.plots import explorer_scene as scene

PAGE = "notebooks/60_explorer"
FIRST_CASE, FIRST_COUNT = "500 Hz, Burst 2", 500
SNRS_DB = list(range(-10, 61))
COUNTS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, scene.MOST_BURSTS]
# The story has the tutorial's wave, and fringes so wide that each can be seen.
STORY = scene.Setting(500, 0.02, 0.04, 10, paper.PROBE_LENGTH, paper.SAMPLE_RATE, FIRST_COUNT)
STORY_FLOWS, STORY_FRINGE_SPACING = (0.025, 2), 16e-6  # m/s, m


def rounded(values: Any, digits: int) -> Any:
    """Nested lists of numbers with this many significant digits, which keeps the page small."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, list):
        return [rounded(value, digits) for value in values]
    number = float(f"{values:.{digits}g}")
    return int(number) if number.is_integer() else number


def flow_stops(cases: list[scene.Setting]) -> np.ndarray:
    """The flow slider's positions in m/s: 20 to a decade, with the paper's own flows among them."""
    flows = np.array(rounded(10 ** (np.arange(-46, 31) / 20), 2), float)
    for case in cases:
        flows[np.abs(flows - case.mean_flow).argmin()] = rounded(case.mean_flow, 12)
    return flows


def fits(setting: scene.Setting) -> dict[str, Any]:
    """One burst's length and the errors of its fits for unit noise, or why there is no fit."""
    if obstacle := scene.obstacle(setting):
        return {"obstacle": obstacle}
    burst, draws = setting.sums(), scene.draws()
    pooled = scene.pooled_errors(burst, draws.projections, draws.arrivals)[:, np.array(COUNTS) - 1]
    return {
        "samples": setting.n_samples,
        "periods": rounded(setting.n_periods, 4),
        # In a short burst the errors of flow and wave are huge and nearly cancel, so keep digits.
        "response": rounded(scene.fit_errors(burst, np.eye(3)), 9),
        "ellipse": rounded(scene.ellipse_axes(burst).T, 4),
        "pooled": rounded(pooled.swapaxes(0, 1), 2),
    }


def tables(cases: dict[str, scene.Setting], flows: np.ndarray) -> dict[str, Any]:
    """Everything that a page looks up. Tables that follow the flow end where fits do."""
    first = cases[FIRST_CASE]
    possible = flows[flows <= first.fastest_flow]

    def describe(case: scene.Setting) -> dict[str, Any]:
        bounds, noise = scene.error_bounds(case, possible), model.noise_from_snr(1, case.snr_db)
        return {
            "frequency": int(case.frequency),
            "amplitude": case.amplitude,
            "flow": int(np.abs(flows - case.mean_flow).argmin()),
            "snr": SNRS_DB.index(case.snr_db),
            "bounds": {name: rounded(values / noise, 5) for name, values in bounds.items()},
        }

    def pooled_bound(count: int) -> float:
        return scene.error_bounds(first._replace(n_bursts=count), possible[:1])["pooled"].item()

    draws = scene.draws()
    return {
        "flows": flows.tolist(),
        "snrs": SNRS_DB,
        "counts": COUNTS,
        "first": {"case": FIRST_CASE, "count": COUNTS.index(FIRST_COUNT)},
        "cases": {name: describe(case) for name, case in cases.items()},
        "noise": rounded(model.noise_from_snr(1, np.array(SNRS_DB)), 6),
        "pooledFactor": rounded([pooled_bound(n) / pooled_bound(FIRST_COUNT) for n in COUNTS], 5),
        "fits": {
            int(frequency): [fits(first._replace(frequency=frequency, mean_flow=v)) for v in flows]
            for frequency in sorted({case.frequency for case in cases.values()})
        },
        "curveDraws": rounded(draws.projections[:, 0], 4),
        "estimateDraws": rounded(draws.projections[0, : scene.N_ESTIMATES], 3),
        "sampleDraws": rounded(draws.samples, 2),
        "arrivals": rounded(draws.arrivals[0, : scene.MOST_BURSTS_SHOWN], 3),
        "circle": rounded(scene.CIRCLE.T, 3),
        "parts": scene.PARTS.tolist(),
        "periodsShown": scene.PERIODS_SHOWN,
        "amplitudesShown": scene.AMPLITUDES_SHOWN,
        "goodError": scene.GOOD_ERROR,
        "fewestPooled": FEWEST_POOLED,
    }


def explorer_tables() -> dict[str, Any]:
    cases = {
        name: scene.Setting(**values, n_bursts=FIRST_COUNT)
        for name, values in scene.presets().items()
    }
    return tables(cases, flow_stops(list(cases.values())))


def story_tables() -> dict[str, Any]:
    """The tables of one case, and the light that a particle scatters at each place in the probe."""
    flows = flow_stops([STORY])
    flows = flows[(flows >= STORY_FLOWS[0]) & (flows <= STORY_FLOWS[1])]
    places, step = np.linspace(-STORY.probe_length, STORY.probe_length, 401, retstep=True)
    flicker = (1 + np.cos(model.doppler_phase(places, STORY_FRINGE_SPACING))) / 2
    light = (model.envelope(places, STORY.probe_length) * flicker).round(3).tolist()
    return tables({FIRST_CASE: STORY}, flows) | {"optics": {"step": step, "light": light}}


def formulas() -> str:
    """The model (eq. 18), its integral and the amplitude (eq. 39) in JavaScript.

    Each takes a wave's two parts. Time is in periods, so the integral is position times frequency.
    """
    periods, flow, a, b, angle = sp.symbols("periods flow a b angle")
    size, phase = printed.V, printed.phi
    in_parts = {size * sp.cos(phase): a, size * sp.sin(phase): b, printed.v_c: flow}
    at_angle = printed.EQUATION[18].subs(2 * printed.gamma * printed.n, angle)
    velocity = sp.expand(at_angle, trig=True).subs(in_parts)
    amplitude = printed.EQUATION[39][0].subs({printed.a: a, printed.b: b})
    velocity = velocity.subs(angle, 2 * sp.pi * periods)
    position = sp.integrate(velocity, periods)
    return (
        f"const velocity = (periods, flow, a, b) => {sp.jscode(velocity)};\n"
        f"const position = (periods, flow, a, b) => {sp.jscode(position)};\n"
        f"const amplitude = (a, b) => {sp.jscode(amplitude)};\n"
    )


def replace_code(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the live explorer in the place of the notebook's code, and keep its text."""
    if page != PAGE:
        return
    notebook = json.loads(source[0])
    *_, shown = (cell for cell in notebook["cells"] if cell["cell_type"] == "code")
    shown["outputs"][0]["data"] = {
        "text/html": (Path(__file__).parent / "explorer.html").read_text(encoding="utf-8")
    }
    shown["metadata"]["tags"] = ["remove-input"]
    notebook["cells"] = [c for c in notebook["cells"] if c["cell_type"] != "code" or c is shown]
    source[0] = json.dumps(notebook)


def add_scripts(app: Sphinx, page: str, *_: Any) -> None:
    """Write the tables as a script, since a page opened from disk may not fetch a data file."""
    live = {PAGE: ("explorer", explorer_tables), app.config.root_doc: ("story", story_tables)}
    if page not in live:
        return
    kind, tabulate = live[page]
    script = f"{formulas()}const tables = {json.dumps(tabulate(), separators=(',', ':'))};\n"
    (app.outdir / "_static").mkdir(exist_ok=True)
    (app.outdir / "_static" / f"{kind}_tables.js").write_text(script, encoding="utf-8")
    app.add_css_file("explorer.css")
    for name in (f"{kind}_tables.js", "chart.js", "waves.js", f"{kind}.js"):
        app.add_js_file(name, loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", replace_code)
    app.connect("html-page-context", add_scripts)
    return {"parallel_read_safe": True}
