"""Where notebooks read and write.

A notebook names its datasets and figures, and a `Workspace` turns the names into files. So one
notebook serves `ldv reproduce`, which gives it a temporary staging folder that holds only its
declared inputs, and a reader who tries things in the checkout. What the reader's runs write goes to
`runs/`, which git ignores, so that only `ldv reproduce` replaces a committed result.
"""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from ldv.support import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the notebooks, results and report inside the package; a checkout, beside it.
INSTALLED = (PACKAGE / "_shipped").is_dir()
SOURCE = PACKAGE / "_shipped" if INSTALLED else PACKAGE.parent
OUT_VARIABLE = "LDV_OUT"
CACHE = ".ldv-cache"
SCRATCH = "runs"
# `ldv reproduce` leaves this file in a staging folder. It lists the parameters that the user has
# changed, and names a lasting folder for checkpoints.
STAGING_NOTE = f"{CACHE}/staging.json"


def is_dataset(path: Path) -> bool:
    """Whether this is a whole dataset of ours."""
    try:
        storage.open_result(path)
    except (OSError, ValueError):
        return False
    return True


def is_checkout(folder: Path) -> bool:
    """Whether the folder is a clone or a download of this project."""
    return (folder / "ldv" / "paper.py").is_file()


class Workspace:
    """A folder that holds `results/` and `figures/`.

    It is `out_dir` if given, else $LDV_OUT, else the working directory or, from inside
    `notebooks/`, its parent. So JupyterLab, nbval and papermill agree on it. If that default holds
    the committed results, its subfolder `runs/` stands in for it, and `is_scratch` is true.
    """

    def __init__(self, out_dir: str | Path | None = None) -> None:
        here = Path.cwd()
        home = here.parent if here.name == "notebooks" else here
        chosen = out_dir or os.environ.get(OUT_VARIABLE)
        self.is_scratch = not chosen and (home == SOURCE or is_checkout(home))
        self.root = Path(str(chosen or (home / SCRATCH if self.is_scratch else home))).resolve()

    def _target(self, relative_path: str) -> Path:
        """Where to write a file. A reader who might look among the committed ones is told."""
        if self.is_scratch:
            print(f"Writing {SCRATCH}/{relative_path}")
        return self.root / relative_path

    @property
    def staging_note(self) -> dict[str, Any]:
        """What `ldv reproduce` says about the run. It is empty outside a staging folder."""
        path = self.root / STAGING_NOTE
        return json.loads(path.read_bytes()) if path.is_file() else {}

    @property
    def checkpoint_dir(self) -> Path:
        """A folder for unfinished work, which is still there after an interrupted run."""
        return Path(self.staging_note.get("checkpoints", self.root / CACHE))

    def result_path(self, name: str) -> Path:
        return self.root / "results" / f"{name}.nc"

    def _adoption_mark(self, name: str) -> Path:
        return self.root / CACHE / f"{name}.adopted"

    def save(self, name: str, dataset: xr.Dataset, **parameters: Any) -> None:
        storage.save_result(dataset, self._target(f"results/{name}.nc"), parameters)
        self._adoption_mark(name).unlink(missing_ok=True)

    def _shipped(self, name: str) -> Path | None:
        """The dataset that ships with ldv. A staged step may read only what it was given."""
        path = SOURCE / "results" / f"{name}.nc"
        return path if not self.staging_note and is_dataset(path) else None

    def load(self, name: str) -> xr.Dataset:
        """This folder's dataset or, failing that and saying so, the one that ships with ldv."""
        path = self.result_path(name)
        if not path.exists() and (shipped := self._shipped(name)):
            print(f"results/{path.name} is not here yet: using the one that ships with ldv.")
            path = shipped
        return storage.open_result(path)

    def adopt(self, name: str) -> bool:
        """Use a stored dataset in place of computing it; return whether there is one.

        It is this folder's own or else a copy of the one that ships with ldv.
        """
        if not self.result_path(name).exists():
            shipped = self._shipped(name)
            if shipped is None:
                return False
            storage.write_bytes(self.result_path(name), shipped.read_bytes())
        storage.write_bytes(self._adoption_mark(name), b"")
        return True

    def is_adopted(self, name: str) -> bool:
        """Whether the dataset was last adopted, not saved. Comparing it would prove nothing."""
        return self._adoption_mark(name).exists()

    def write(self, relative_path: str, text: str) -> None:
        storage.write_text(self._target(relative_path), text)

    def save_figure(self, name: str, figure: "Figure") -> None:
        for suffix in ("pdf", "png"):
            storage.save_figure(figure, self._target(f"figures/{name}.{suffix}"))
