"""When two versions of a dataset, a picture or a notebook are the same but for rounding."""

import base64
import io
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image

from ldv.support import storage
from ldv.support.checks import Array

PIXEL_LEVELS = 16  # of 255: rounding shifts a smoothed edge by a level or two, a change by far more


def _relative_differences(ours: Array, theirs: Array) -> Array:
    """Each value is its own scale, as variances span many decades.

    Where values pass through zero, small ones come from cancellation and carry the rounding of
    large ones. There the scale is at least the median size.
    """
    ours, theirs = ours.astype(float), theirs.astype(float)
    scale = np.abs(theirs)
    if (theirs <= 0).any() and (sizes := scale[np.isfinite(scale) & (scale > 0)]).size:
        scale = np.maximum(scale, np.median(sizes))
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(np.abs(ours - theirs) / scale, nan=np.inf, posinf=np.inf)
    return np.where((ours == theirs) | (np.isnan(ours) & np.isnan(theirs)), 0, relative)


def _changed_attributes(ours: dict[Any, Any], theirs: dict[Any, Any]) -> list[str]:
    return [
        f"attribute {name} is {ours.get(name)}, committed {theirs.get(name)}"
        for name in sorted({*ours, *theirs} - {"package_versions"})
        if not np.array_equal(ours.get(name, ""), theirs.get(name, ""))
    ]


def _variable_difference(ours: xr.Variable, theirs: xr.Variable, tolerance: float) -> str | None:
    if (ours.dims, ours.shape) != (theirs.dims, theirs.shape):
        return f"has the shape {dict(ours.sizes)}, committed {dict(theirs.sizes)}"
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        relative = _relative_differences(ours.values, theirs.values)
        if (wrong := relative > tolerance).any():
            worst = relative.argmax()
            return (
                f"differs in {wrong.sum()} of {wrong.size} values, by up to {relative.max():.2g} "
                f"(relative): {ours.values.flat[worst]:.7g}, "
                f"committed {theirs.values.flat[worst]:.7g}"
            )
    elif (wrong := ours.values.astype(str) != theirs.values.astype(str)).any():
        first = wrong.argmax()
        return (
            f"differs in {wrong.sum()} of {wrong.size} values, such as "
            f'"{ours.values.flat[first]}", committed "{theirs.values.flat[first]}"'
        )
    return "; ".join(_changed_attributes(ours.attrs, theirs.attrs)) or None


def dataset_differences(ours: Path, committed: Path, tolerance: float) -> list[str]:
    """A line for each variable or attribute that differs; `tolerance` is relative."""
    if ours.read_bytes() == committed.read_bytes():
        return []
    try:
        new, old = storage.open_result(ours), storage.open_result(committed)
    except ValueError as error:
        return [str(error)]
    lines = _changed_attributes(new.attrs, old.attrs)
    for name in dict.fromkeys([*new.variables, *old.variables]):
        if name not in old.variables or name not in new.variables:
            lines.append(f"{name} is {'new' if name in new.variables else 'missing'}")
        elif line := _variable_difference(new.variables[name], old.variables[name], tolerance):
            lines.append(f"{name} {line}")
    return lines


def differences(ours: Path, committed: Path, tolerance: float) -> list[str]:
    """What differs in a dataset or a text. A text must repeat letter for letter."""
    if not committed.is_file():
        return ["there is no committed version to compare with"]
    if ours.suffix == ".nc":
        return dataset_differences(ours, committed, tolerance)
    new, old = (path.read_bytes().splitlines(keepends=True) for path in (ours, committed))
    for number, (line, committed_line) in enumerate(itertools.zip_longest(new, old), start=1):
        if line != committed_line:
            return [f"the text differs, first in line {number}"]
    return []


def same_file(ours: Path, committed: Path, tolerance: float) -> bool:
    """Whether the committed file can stand for ours, whatever their kind."""
    new, old = ours.read_bytes(), committed.read_bytes()
    if new == old:
        return True
    if ours.suffix == ".pdf":  # a figure's PDF, if it is whole, goes by the PNG beside it
        pictures = ours.with_suffix(".png"), committed.with_suffix(".png")
        is_figure = all(path.is_file() for path in pictures)
        return is_figure and old.rstrip().endswith(b"%%EOF") and same_file(*pictures, tolerance)
    if ours.suffix == ".png":
        return same_picture(new, old)
    if ours.suffix == ".ipynb":
        return same_notebook(new.decode(), old.decode(errors="replace"))
    return not differences(ours, committed, tolerance)


def same_picture(ours: bytes, theirs: bytes) -> bool:
    """Whether two PNG files look alike, pixel by pixel."""
    if ours == theirs:
        return True
    try:
        new, old = (
            np.asarray(Image.open(io.BytesIO(png)).convert("RGBA"), np.int16)
            for png in (ours, theirs)
        )
    except OSError:
        return False
    return new.shape == old.shape and np.abs(new - old).max() <= PIXEL_LEVELS


def same_notebook(ours: str, theirs: str) -> bool:
    """Whether two notebooks are equal, but for pictures that look alike."""

    def split(text: str) -> tuple[Any, list[bytes]]:
        notebook = json.loads(text)
        shown = [o.get("data", {}) for cell in notebook["cells"] for o in cell.get("outputs", [])]
        return notebook, [base64.b64decode("".join(data.pop("image/png", ""))) for data in shown]

    try:
        (new, new_pictures), (old, old_pictures) = split(ours), split(theirs)
    except (ValueError, KeyError):  # one of them is damaged
        return False
    return new == old and all(map(same_picture, new_pictures, old_pictures))
