"""Datasets on disk: NetCDF with provenance and a format version, written atomically."""

import hashlib
import json
import math
import os
import platform
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ldv.support.release import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
PACKAGES = ("numpy", "scipy", "xarray", "pandas", "sympy", "matplotlib", "typst")


def package_versions() -> dict[str, str]:
    """Versions of Python and of the packages that can change a result."""
    versions = {"python": platform.python_version(), "ldv-compendium": VERSION}
    for name in PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


@cache
def library_fingerprint(root: Path = Path(__file__).parents[2]) -> str:
    """Changes with the source of our three packages below `root`, and with their libraries."""
    digest = hashlib.sha256(json.dumps(package_versions()).encode())
    for package in ("ldv", "ldv_lab", "ldv_runner"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def as_path(name: str, value: Any) -> Path:
    """The argument `name` as a path, or a ValueError if its `value` is none."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be the name of one file, got {value!r:.60}")
    return Path(value)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(scratch)):  # name the file that was meant
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, and make its folder if need be."""
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a PDF or PNG atomically, with no date in it, so that it repeats byte for byte."""
    kind = path.suffix.lstrip(".")
    metadata = {"CreationDate": None} if kind == "pdf" else {"Software": None}
    with atomic(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=200, metadata=metadata)


def for_json(value: Any) -> Any:
    """Strict JSON has no NaN or infinity: those become null."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(parameters: Mapping[str, Any]) -> str:
    """Parameters as JSON text, with numpy's numbers and arrays as plain ones."""
    return json.dumps(dict(parameters), default=lambda value: np.asarray(value).tolist())


def save_result(dataset: xr.Dataset, path: Path, parameters: Mapping[str, Any]) -> None:
    """Store `dataset` with the parameters that made it; `seed` is one of them, if any."""
    bare = [
        str(name)
        for name, variable in dataset.variables.items()
        if not {"units", "long_name"} <= set(variable.attrs)
    ]
    if bare:
        raise ValueError(f"every variable needs units and long_name; missing on {', '.join(bare)}")
    stamped = dataset.drop_encoding().assign_attrs(
        format_version=FORMAT_VERSION,
        parameters=as_json(parameters),
        seed=str(parameters.get("seed", "none")),
        package_versions=json.dumps(package_versions()),
    )
    # HDF5 crashes the interpreter on a full disk, so it only gets to write to memory. The bytes are
    # copied, since a traceback would keep xarray's view alive, and its buffer could not be closed.
    write_bytes(path, bytes(stamped.to_netcdf(engine="h5netcdf")))


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a dataset that any release of ldv has stored.

    Parameters
    ----------
    path
        A NetCDF file from `ldv reproduce`, `ldv analyze --out` or `save_analysis`.

    Returns
    -------
    xarray.Dataset
        The whole dataset, in memory. Its attribute `parameters` holds the settings that made it, as
        JSON text.

    Raises
    ------
    ValueError
        If ldv did not write the file, or if its format is newer than this release.

    Examples
    --------
    >>> import ldv
    >>> ldv.save_analysis(ldv.analyze(ldv.write_example("example.txt"), frequency=200), "kept")
    >>> print(f"{ldv.open_result('kept/analysis.nc').amplitude.item():.2f} m/s")
    0.05 m/s
    """
    if not as_path("path", path).is_file():
        raise FileNotFoundError(f"no such file: {path}")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} is not a readable NetCDF-4 file: {error}") from None
    version = dataset.attrs.get("format_version")
    if version is None:
        raise ValueError(f"{path} has no format_version, so ldv did not write it")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format_version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade ldv-compendium"
        )
    return dataset


def parameters_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The parameters that a stored dataset was made with."""
    return json.loads(dataset.attrs["parameters"])
