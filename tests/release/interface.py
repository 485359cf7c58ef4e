"""Describe the interface that programs may rely on, so that a release can be frozen.

Run this file in the checkout of a release to print its description:

    python tests/release/interface.py > tests/data/interface_VERSION.json
"""

import argparse
import ast
import contextlib
import doctest
import inspect
import io
import json
import pkgutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import ldv
from ldv import cli

PACKAGES = ("ldv", "ldv_lab", "ldv_runner")
CLOCK = {"frequency": 500, "sample_rate": 350e3}
BOUND = CLOCK | {"amplitude": 0.05, "noise_std": 0.01}
OPTICS = CLOCK | {"fringe_spacing": 1e-6}
PLAN = {"frequency": 500, "amplitude": 0.05, "mean_flow": 1, "error": 0.05}

ANALYSES = (
    "a.nc --column u --frequency 53",
    "a.nc b.nc --column u --reference drive --frequency 53 --harmonics 3 --phase-bins 4",
    "a.nc b.nc --channels u,v --reference drive --tones 53,71 --refine-frequency --harmonics 2",
    "raw.npy --frequency 500 --sample-rate 350e3 --fringe-spacing 1e-6",
)


def _code_cells(root):
    for path in sorted((root / "notebooks").glob("*.ipynb")):
        for cell in json.loads(path.read_bytes())["cells"]:
            if cell["cell_type"] == "code":
                yield path.stem, cell["metadata"].get("tags", []), "".join(cell["source"])


def _programs(root):
    """The code of each notebook, and the examples of each page."""
    programs = {}
    for name, _, source in _code_cells(root):
        programs[name] = programs.get(name, "") + source + "\n"
    for page in (root / "README.md", *(root / "docs").glob("*.md")):
        examples = doctest.DocTestParser().get_examples(page.read_text(encoding="utf-8"))
        programs[page.name] = "".join(example.source for example in examples)
    return programs.values()


def imports(root):
    """Each "module:name" that is imported from our packages, or taken from such a module."""
    found = {f"ldv:{name}" for name in ldv.__all__}
    found |= {f"ldv.doppler:{name}" for name in ldv.doppler.__all__}
    for program in _programs(root):
        nodes, modules = list(ast.walk(ast.parse(program))), {"ldv": "ldv"}
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in PACKAGES:
                for alias in node.names:
                    found.add(name := f"{node.module}:{alias.name}")
                    if inspect.ismodule(load(name)):
                        modules[alias.asname or alias.name] = name.replace(":", ".")
        for node in nodes:
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules:
                found.add(f"{modules[node.value.id]}:{node.attr}")
    return sorted(found)


def load(name):
    """What `from module import name` gives for "module:name"; a method is "module:Class.name"."""
    module, _, path = name.partition(":")
    first, *rest = path.split(".")
    exec(f"from {module} import {first} as found", scope := {})
    return getattr(scope["found"], rest[0]) if rest else scope["found"]


def signature(function):
    """[name, kind, default] of each parameter; the default is None if there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures(names):
    found = {}
    for name in names:
        value = load(name)
        if inspect.isclass(value) and issubclass(value, Warning):
            continue  # it has no signature of its own
        if inspect.isfunction(value) or inspect.isclass(value):
            found[name] = signature(value)
        if inspect.isclass(value):
            for method, function in inspect.getmembers(value, inspect.isfunction):
                if not method.startswith("_"):
                    found[f"{name}.{method}"] = signature(function)
    return found


def _printed_keys(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main([*arguments, "--json"])
    return sorted(json.loads(printed.getvalue()))


def write_recordings():
    """Write two forced traces that state the position of the probe, and a raw record."""
    rng, time = np.random.default_rng(1), np.arange(2000) / 1000
    for name, z in (("a.nc", 0.001), ("b.nc", 0.002)):
        drive = np.cos(2 * np.pi * 53 * time) + np.cos(2 * np.pi * 71 * time) / 2
        columns = {"u": 2 + drive / 2, "v": drive / 4, "drive": drive}
        noisy = {key: ("time", rng.normal(values, 0.01)) for key, values in columns.items()}
        trace = xr.Dataset(noisy, {"time": ("time", time, {"units": "s"})})
        trace.assign_coords(z=((), z, {"units": "m"})).to_netcdf(name, engine="h5netcdf")
    wave = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8}
    np.save("raw.npy", ldv.doppler.simulate_record(6, snr_db=20, seed=1, **wave, **OPTICS).signal)


def columns():
    """The titles of each table that `ldv analyze --out` writes, in their order."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_recordings()
        for number, arguments in enumerate(ANALYSES):
            with contextlib.redirect_stdout(io.StringIO()):
                cli.main(["analyze", *arguments.split(), "--no-diagnostics", f"--out={number}"])
            for table in sorted(Path(str(number)).glob("*.csv")):
                titles = table.read_text("utf-8-sig").splitlines()[0]
                found[f"{table.name} of {arguments}"] = titles.split(",")
    return found


def outputs():
    """The variables of each function's result with their dimensions, and the JSON keys."""
    wave = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8}
    velocity = ldv.simulate_velocity(800, noise_std=0.001, seed=1, **wave, **CLOCK)
    time = np.arange(800) / CLOCK["sample_rate"]
    pooled = (time, velocity.velocity.values, np.arange(800) // 100)
    record = ldv.doppler.simulate_record(6, snr_db=20, seed=1, **wave, **OPTICS)
    rate = {"sample_rate": CLOCK["sample_rate"]}
    results = {
        "simulate_velocity": velocity,
        "fit": ldv.fit(velocity.velocity, **CLOCK),
        "fit_bursts": ldv.fit_bursts(*pooled, frequency=500),
        "fit_bursts_random": ldv.fit_bursts_random(*pooled, frequency=500),
        "crb": ldv.crb(99, **BOUND),
        "crb_asymptotes": ldv.crb_asymptotes(99, **BOUND),
        "crb_pooled": ldv.crb_pooled(99, n_bursts=9, **BOUND),
        "fisher_matrix": ldv.fisher_matrix(99, phase=0.8, **BOUND),
        "min_periods": ldv.min_periods(0.01, snr_db=10, velocity_ratio=0.1, **CLOCK),
        "plan": ldv.plan(**PLAN),
        "sweep_grid": ldv.sweep_grid(amplitudes=[0.05], velocity_ratios=[0.1], n_bursts=9, seed=1),
        "fit_doppler": ldv.fit_doppler(record.signal, **OPTICS),
        "simulate_record": record,
        "to_baseband": ldv.doppler.to_baseband(record.signal, **rate),
        "detect_bursts": ldv.doppler.detect_bursts(record.signal, **rate),
        "demodulate": ldv.doppler.demodulate(record.signal, fringe_spacing=1e-6, window=50, **rate),
        "crb_signal": ldv.doppler.crb_signal(
            time, np.ones(800), frequency=500, fringe_spacing=1e-6, amplitude=0.005, phase=0.8
        ),
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.savez("trace.npz", t=time, u=velocity.velocity.values)
        np.save("raw.npy", record.signal.values)
        results["analyze"] = ldv.analyze("trace.npz", frequency=500)
        results["analyze, raw"] = ldv.analyze("raw.npy", **OPTICS)
        keys = {
            "analyze": _printed_keys("analyze", "trace.npz", "--frequency=500", "--out=."),
            "plan": _printed_keys(
                "plan", *(f"--{k.replace('_', '-')}={v}" for k, v in PLAN.items())
            ),
        }
        results["analysis.nc"] = ldv.open_result("analysis.nc")
        keys["analysis.csv"] = Path("analysis.csv").read_text("utf-8-sig").split()[0].split(",")
    variables = {
        name: {str(key): list(value.dims) for key, value in result.variables.items()}
        for name, result in results.items()
    }
    return {"variables": variables, "keys": keys}


def flags():
    """Each command's flags, with whether they are required and how many values they take."""
    found = {}
    for command in ("reproduce", "plan", "analyze"):
        load(f"ldv.cli.{command}:add_arguments")(parser := argparse.ArgumentParser())
        found[command] = {
            flag: [action.required, action.nargs]
            for action in parser._actions
            for flag in action.option_strings
        }
    return found


def notebooks(root):
    """Each notebook's parameters."""
    return {
        name: [ast.unparse(node.target) for node in ast.parse(source).body]
        for name, tags, source in _code_cells(root)
        if "parameters" in tags
    }


def modules():
    found = pkgutil.walk_packages(ldv.__path__, "ldv.")
    return sorted(module.name for module in found if "._" not in module.name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = imports(Path.cwd())
    parts = {"modules": modules(), "imports": names, "signatures": signatures(names)}
    parts |= outputs() | {"columns": columns(), "flags": flags()}
    parts["notebooks"] = notebooks(Path.cwd())
    lines = [
        f'"{part}": {json.dumps(content, indent=0)}'
        if isinstance(content, list)
        else f'"{part}": {{\n'
        + ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in content.items())
        + "\n}"
        for part, content in parts.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
