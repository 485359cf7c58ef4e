"""The README and the docs: their examples run, their links lead somewhere, their numbers hold."""

import doctest
import json
import re
import shlex
import shutil
import textwrap

import pytest
import yaml
from helpers import ROOT, python

import ldv
from ldv.cli import main
from ldv_lab.lab.dataset import FIELDS
from ldv_lab.lab.example import write_example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(\w+)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(pycon|console)", read(p))], ids=lambda p: p.name
)
def test_examples_give_the_output_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "results", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCK.findall(read(page)):
        block = textwrap.dedent(block)
        if language == "pycon":
            example = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
            names = example.globs
        elif language == "console":
            command, shown = block.removeprefix("$ ldv ").split("\n", 1)
            capsys.readouterr()
            assert main(shlex.split(command)) == 0
            printed = capsys.readouterr().out
            assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@pytest.mark.long
def test_the_papermill_examples(tmp_path):
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    [command] = re.findall(r"^papermill .*", read("docs/reproduce.md"), re.MULTILINE)
    assert python("-m", *shlex.split(command), cwd=tmp_path).returncode == 0
    assert (tmp_path / "mine" / "figures" / "fig4_variance_500hz.pdf").exists()

    write_example(tmp_path / "run7.txt", 440)
    flags = ["-p", "file", "run7.txt", "-p", "frequency", "440", "-p", "save_to", "own"]
    done = python(
        "-m", "papermill", "notebooks/50_analyze_your_data.ipynb", "a.ipynb", *flags, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert ldv.open_result(tmp_path / "own" / "analysis.nc").tone_detected.all()


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted((ROOT / "notebooks").glob("*.ipynb"))], ids=lambda p: p.name
)
def test_links_and_make_targets_exist(page):
    text = read(page)
    for target in re.findall(r"(?:\]\(|src=\")([\w./-]+\.\w+)[)#\"]", text):
        assert (page.parent / target).exists(), target
    for target in re.findall(r"(?:`|^)make ([\w-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in read("Makefile")


def test_the_start_notebook_maps_every_notebook():
    start = read("notebooks/00_start.ipynb")
    assert all(
        path.name in start
        for path in (ROOT / "notebooks").glob("[0-9]*")
        if path.stem != "00_start"
    )


def test_the_docs_list_the_whole_public_interface():
    public = {*ldv.__all__, *(f"doppler.{name}" for name in ldv.doppler.__all__)} - {"doppler"}
    assert set(re.findall(r"^\| `ldv\.([\w.]+)`", read("docs/api.md"), re.MULTILINE)) == public
    named = re.findall(r"`(\w+)`", read("docs/analyze.md"))
    assert not [key for key in FIELDS if not {key, key.removesuffix("_std")} & set(named)]


def test_the_readme_quotes_the_current_results():
    facts, readme = json.loads(read("paper/facts.json")), " ".join(read("README.md").split())
    for phrase in (
        "Of the {mathematics[equations]} equations, {mathematics[count][corrected]} need",
        "{tables[agree]} of {tables[numeric]} numeric cells",
        "all {tables[hold]} that",
        "{simulation[short_mean][0]} times the truth",
        "{pooling[bursts]} such bursts give the amplitude with a root-mean-square error of at most "
        "{pooling[worst]} %",
        "one burst at {doppler[snr]} dB gives",
        "{doppler[phase_fit]} ± {doppler[phase_fit_std]} %, which agrees with the bound of "
        "{doppler[bound]} %",
    ):
        assert phrase.format(**facts) in readme
    bounds = ldv.open_result(ROOT / "results" / "model_bounds.nc").amplitude_crb.sel(n_samples=70)
    factors = (bounds[1:] / bounds.sel(model="the paper")) ** 0.5  # at a tenth of a period
    assert f"{factors.min():.0f} to {round(factors.max().item(), -1):.0f} times larger" in readme


def test_the_citation_names_the_paper_and_no_version_of_its_own():
    citation = yaml.safe_load(read("CITATION.cff"))
    assert "version" not in citation  # it stands in ldv/support/release.py alone
    assert citation["references"][0]["doi"] in read("README.md")
