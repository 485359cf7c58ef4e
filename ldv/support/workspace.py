"""Where notebooks read and write."""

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


def is_dataset(path: Path) -> bool:
    """Whether this is a whole dataset of ours."""
    try:
        storage.open_result(path)
    except (OSError, ValueError):
        return False
    return True


class Workspace:
    """A folder that holds `results/` and `figures/`.

    It is `out_dir` if given, else $LDV_OUT, else the working directory or, from inside
    `notebooks/`, its parent. So JupyterLab, nbval and papermill agree on it.
    """

    def __init__(self, out_dir: str | Path | None = None) -> None:
        here = Path.cwd()
        fallback = here.parent if here.name == "notebooks" else here
        self.root = Path(str(out_dir or os.environ.get(OUT_VARIABLE) or fallback)).resolve()

    def result_path(self, name: str) -> Path:
        return self.root / "results" / f"{name}.nc"

    def _adoption_mark(self, name: str) -> Path:
        return self.root / CACHE / f"{name}.adopted"

    def save(self, name: str, dataset: xr.Dataset, **parameters: Any) -> None:
        storage.save_result(dataset, self.result_path(name), parameters)
        self._adoption_mark(name).unlink(missing_ok=True)

    def load(self, name: str) -> xr.Dataset:
        """This folder's dataset or, failing that and saying so, the one that ships with ldv."""
        path = self.result_path(name)
        shipped = SOURCE / "results" / path.name
        if not path.exists() and shipped.exists():
            print(f"results/{path.name} is not here yet: using the one that ships with ldv.")
            path = shipped
        return storage.open_result(path)

    def adopt(self, name: str) -> bool:
        """Use a stored dataset in place of computing it; return whether there is one.

        It is this folder's own or else a copy of the one that ships with ldv.
        """
        if not (target := self.result_path(name)).exists():
            if not is_dataset(shipped := SOURCE / "results" / target.name):
                return False
            storage.write_bytes(target, shipped.read_bytes())
        storage.write_bytes(self._adoption_mark(name), b"")
        return True

    def is_adopted(self, name: str) -> bool:
        """Whether the dataset was last adopted, not saved. Comparing it would prove nothing."""
        return self._adoption_mark(name).exists()

    def write(self, relative_path: str, text: str) -> None:
        storage.write_text(self.root / relative_path, text)

    def save_figure(self, name: str, figure: "Figure") -> None:
        for suffix in ("pdf", "png"):
            storage.save_figure(figure, self.root / "figures" / f"{name}.{suffix}")
