"""`ldv analyze --out` and `save_analysis` lose nothing, whatever happens to the run."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest
import xarray as xr
from campaign import analyze, names_in, two_components
from helpers import ROOT

import ldv
from ldv.support import storage
from ldv_lab.lab import analysis, folder, staging
from ldv_lab.lab.options import Options
from ldv_lab.plots import diagnostic

pytestmark = pytest.mark.usefixtures("quick_figures")
DATA = ROOT / "tests" / "data"
RIGHT, TYPO = "--column u --frequency 50 --out out", "--column u --frequency 20 --out out"


@pytest.fixture(autouse=True)
def with_ctrl_c():
    """A shell starts its background jobs with Ctrl-C ignored, and the tests may be such a job."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def contents(name="out"):
    return {path.name: path.read_bytes() for path in Path(name).iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def master_copy(tmp_path_factory):
    return tmp_path_factory.mktemp("finished") / "copy"


@pytest.fixture
def finished(quick_figures, master_copy, capsys):
    """The files of a finished analysis of a.csv, b.csv and c.csv in the folder out."""
    if not master_copy.exists():  # it is made once, which saves time
        assert analyze(*(two_components(f"{stem}.csv") for stem in "abc"), RIGHT) == 0
        capsys.readouterr()
        shutil.copytree(".", master_copy)
    shutil.copytree(master_copy, ".", dirs_exist_ok=True)
    return contents()


def at_figure(monkeypatch, name, act):
    """Call `act` in place of drawing the figure of this name."""
    save = diagnostic.save_diagnostic
    monkeypatch.setattr(
        diagnostic,
        "save_diagnostic",
        lambda analysis, path: act() if path.name == name else save(analysis, path),
    )


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def fill_the_disk(*arguments):
    raise OSError(28, "No space left on device")


def test_a_rerun_removes_its_own_old_files_and_none_of_the_users(finished, capsys):
    own = ["b_diagnostic.png", "mine_diagnostic.png", "phase_average.csv"]  # b's is ours, edited
    Path(f"out/{staging.PREFIX}of-a-killed-run").mkdir()
    for name in own:
        Path("out", name).write_bytes(b"mine")
    assert analyze("a.csv --no-diagnostics", RIGHT) == 0
    assert names_in("out") == ["analysis.csv", "analysis.nc", *own]
    assert not capsys.readouterr().err


@pytest.mark.parametrize("route", ["command", "python"])
def test_what_the_user_has_edited_is_kept_under_another_name(finished, capsys, route):
    noted = ldv.open_result("out/analysis.nc").assign_attrs(note="the probe was wet")
    noted.to_netcdf("out/analysis.nc", engine="h5netcdf")
    for name in ("analysis.csv", "analysis.kept-1.csv", "a_diagnostic.png"):
        Path("out", name).write_bytes(f"my {name}".encode())
    before = contents()
    if route == "command":
        assert analyze("a.csv", RIGHT) == 0
    else:
        ldv.save_analysis(ldv.analyze("a.csv", column="u", frequency=50), "out")
    after, said = contents(), capsys.readouterr().err
    renamed = ["analysis.kept-2.csv", "analysis.kept-1.nc", "a_diagnostic.kept-1.png"]
    for old, new in zip(["analysis.csv", "analysis.nc", "a_diagnostic.png"], renamed, strict=True):
        assert after[new] == before[old] != after[old] and f"kept as {new}" in said
    assert after["analysis.kept-1.csv"] == before["analysis.kept-1.csv"] and len(after) == 7


def test_files_and_folders_that_ldv_never_wrote_are_kept():
    Path("out/a_diagnostic.png").mkdir(parents=True)
    Path("out/analysis.nc").write_bytes(b"mine")
    assert analyze(two_components("a.csv"), RIGHT) == 0
    assert Path("out/a_diagnostic.kept-1.png").is_dir()
    assert contents()["analysis.kept-1.nc"] == b"mine" and contents()["a_diagnostic.png"] == b"0.2"


def test_the_folder_of_a_release_is_cleared_only_as_far_as_it_has_checksums():
    shutil.copytree(DATA / "0.3.0_campaign", "out")
    analyze(two_components("a.csv"), RIGHT, "--no-diagnostics")
    assert names_in("out") == ["analysis.csv", "analysis.nc"]
    shutil.copy(DATA / "0.2.0_analysis.nc", "out/analysis.nc")
    Path("out/phase_average.csv").write_bytes(b"edited")
    before = contents()
    analyze("a.csv", TYPO)
    assert set(before.values()) < set(contents().values())


def test_an_input_never_has_to_make_way(capsys):
    Path("out").mkdir()
    two_components("out/analysis.csv")
    before = contents()
    assert analyze("out/analysis.csv", RIGHT) == 2
    assert analyze(two_components("a.csv"), "--reference-file out/analysis.csv", RIGHT) == 2
    assert capsys.readouterr().err.count("is an input") == 2 and contents() == before
    assert analyze("a.csv --frequency 50 --out a.csv") == 2
    assert "need a folder, got the file a.csv" in capsys.readouterr().err


def test_a_run_in_which_everything_fails_leaves_the_folder(finished, capsys):
    assert analyze("x.csv y.csv --json", RIGHT) == 2
    printed, said = capsys.readouterr()
    assert "left as it was" in said and "no such file" in printed
    assert contents() == finished and names_in("out") == sorted(finished)
    assert analyze("x.csv --frequency 50 --out new") == 2 and not Path("new").exists()


@pytest.mark.parametrize("is_impatient", [False, True])
def test_an_interrupted_run_is_kept_apart(finished, monkeypatch, capsys, is_impatient):
    with monkeypatch.context() as patch:
        at_figure(patch, "c_diagnostic.png", press_ctrl_c)
        if is_impatient:  # Ctrl-C comes again at every write of a table
            patch.setattr(folder, "_as_text", lambda cell: press_ctrl_c() or cell)
        assert analyze("a.csv b.csv c.csv", TYPO) == 130
    assert contents() == finished and names_in("out") == sorted([*finished, "unfinished"])
    kept = ldv.open_result("out/unfinished/analysis.nc")
    assert list(kept.file) == ["a.csv", "b.csv"] and "2 of 3 runs" in kept.unfinished
    assert len(names_in("out/unfinished")) == 4 and "2 of 3 runs are in" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    analyze("a.csv b.csv c.csv", RIGHT)
    assert names_in("out") == sorted(finished)


def test_ctrl_c_waits_for_a_whole_analysis_to_be_put_in_place(finished, monkeypatch):
    monkeypatch.setattr(folder, "_as_text", lambda cell: press_ctrl_c() or cell)
    assert analyze("a.csv", RIGHT) == 130
    assert names_in("out") == ["a_diagnostic.png", "analysis.csv", "analysis.nc"]


def test_a_nearly_full_disk_mixes_nothing_and_the_result_is_printed(finished, monkeypatch, capsys):
    monkeypatch.setattr(storage, "save_result", fill_the_disk)  # the table still fits
    assert analyze("a.csv --json", TYPO) == 2
    printed, said = capsys.readouterr()
    assert json.loads(printed)["frequency"] == 20 and said.count("No space left") == 1
    assert contents() == finished and names_in("out") == sorted(finished)


def test_a_figure_that_fails_costs_no_result(finished, monkeypatch, capsys):
    at_figure(monkeypatch, "a_diagnostic.png", fill_the_disk)
    assert analyze("a.csv b.csv", TYPO) == 2
    assert "a_diagnostic.png could not be written" in capsys.readouterr().err
    assert contents() == finished and "b_diagnostic.png" in names_in("out/unfinished")
    assert len(pd.read_csv("out/unfinished/analysis.csv")) == 2


def test_a_file_that_cannot_be_moved_leaves_the_earlier_analysis_whole(finished, monkeypatch):
    replace = Path.replace

    def as_if_open_in_excel(path, target):
        if path == Path("out/analysis.nc"):
            raise PermissionError(13, "The file is in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_if_open_in_excel)
    assert analyze("a.csv", TYPO) == 2
    assert contents() == finished and ldv.open_result("out/unfinished/analysis.nc").frequency == 20


def test_a_second_run_at_the_same_time_is_refused(finished, monkeypatch, capsys):
    statuses = []
    at_figure(monkeypatch, "b_diagnostic.png", lambda: statuses.append(analyze("c.csv", TYPO)))
    assert analyze("a.csv b.csv", RIGHT) == 0 and statuses == [2]
    assert "another analysis is writing to out" in capsys.readouterr().err
    assert list(pd.read_csv("out/analysis.csv").file) == ["a.csv", "b.csv"]


def test_a_stored_analysis_whose_file_is_gone_does_not_displace_its_own_figures(finished):
    Path("b.csv").unlink()
    with pytest.raises(ValueError, match=r"b\.csv: no such file"):
        ldv.save_analysis(ldv.open_result("out/analysis.nc"), "out")
    assert contents() == finished and len(pd.read_csv("out/unfinished/analysis.csv")) == 3


def test_results_that_the_user_has_joined_are_saved_each_with_its_own_settings():
    parts = [
        ldv.analyze(two_components(f"{f}.csv", f / 100, f), column="u", frequency=f)
        for f in (40, 60)
    ]
    joined = xr.concat(parts, "file", data_vars="all", coords="all")
    with ThreadPoolExecutor(1) as pool:  # where no handler of signals can be set
        pool.submit(ldv.save_analysis, joined, "out").result()
    assert list(ldv.open_result("out/analysis.nc").frequency) == [40, 60]
    assert [contents()[f"{f}_diagnostic.png"] for f in (40, 60)] == [b"0.4", b"0.6"]


def test_the_steps_of_the_first_release_can_be_repeated():
    options, out = Options(50, "u"), Path("out")
    for _ in range(2):
        found = analysis.examine(two_components("a.csv"), options)
        diagnostic.save_diagnostic(found, *folder.figure_paths([Path("a.csv")], out))
        folder.save([found.result], options, out)
        assert names_in(out) == ["a_diagnostic.png", "analysis.csv", "analysis.nc"]


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="needs the signals of Unix")
@pytest.mark.parametrize(("ending", "status"), [("terminate", -15), ("kill", -9), ("head", 141)])
def test_a_command_that_is_ended_leaves_the_folder_and_no_process(finished, ending, status):
    command = [sys.executable, "-m", "ldv", "analyze", *["a.csv", "b.csv"] * 200, *TYPO.split()]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | {"PYTHONUNBUFFERED": "1"}, **streams) as job:
        assert job.stdout.readline() == b"a.csv\n" and not psutil.Process(job.pid).children()
        if ending == "head":
            job.stdout.close()
        else:
            getattr(job, ending)()
        said = job.stderr.read()
    assert job.returncode == status and b"Traceback" not in said and b"ignored" not in said
    assert contents() == finished and Path("out/unfinished").exists() == (ending != "kill")
    assert analyze("a.csv b.csv c.csv", RIGHT) == 0 and names_in("out") == sorted(finished)
