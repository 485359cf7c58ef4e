"""Whether two versions of a file are the same but for what varies between machines.

Processors round differently, and font libraries draw letters differently, so equal bytes are too
much to ask. Datasets are compared value by value within a relative tolerance, pictures pixel by
pixel, and text letter for letter. In each function `ours` is the new file, and the other one is
the committed file.
"""

import base64
import io
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image
from scipy import ndimage

from ldv.support import storage
from ldv.support.checks import Array

# Colours have 255 levels. Rounding in the data changes a smoothed edge by a level or two.
ROUNDING_LEVELS = 16
# Another FreeType or other hinting changes the width of labels, and the layout then moves the axes.
# In this project's figures that moves ink by up to 10 pixels, which is 1.3 mm at their 200 dpi.
# It also changes how dark a thin stroke is. That allowance must stay below the 63 levels between
# the closest two colours of our palette, or a curve could change its colour unnoticed.
FONT_PIXELS = 10
FONT_LEVELS = 48


def _relative_differences(ours: Array, theirs: Array) -> Array:
    """|ours - theirs| / |theirs| for each value. Two NaNs are equal; one differs without limit.

    Each value is its own scale, because variances span many decades. In a variable that passes
    through zero, however, small values come from cancellation and carry the rounding error of the
    large ones. There the scale is at least the median size.
    """
    ours, theirs = ours.astype(float), theirs.astype(float)
    scale = np.abs(theirs)
    sizes = scale[np.isfinite(scale) & (scale > 0)]
    if (theirs <= 0).any() and sizes.size:
        scale = np.maximum(scale, np.median(sizes))
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(np.abs(ours - theirs) / scale, nan=np.inf, posinf=np.inf)
    return np.where((ours == theirs) | (np.isnan(ours) & np.isnan(theirs)), 0, relative)


def _changed_attributes(ours: dict[Any, Any], theirs: dict[Any, Any]) -> list[str]:
    """A line for each attribute that differs. The versions of the packages are free to."""
    return [
        f"attribute {name} is {ours.get(name)}, committed {theirs.get(name)}"
        for name in sorted({*ours, *theirs} - {"package_versions"})
        if not np.array_equal(ours.get(name, ""), theirs.get(name, ""))
    ]


def _variable_difference(ours: xr.Variable, theirs: xr.Variable, tolerance: float) -> str | None:
    """How a variable differs in shape, else in its values, else in its attributes; or None."""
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


def _has_counterparts(picture: Array, other: Array, pixels: int, levels: int) -> bool:
    """Whether each pixel's colour lies in the range that `other` has within `pixels` of it."""
    window = (2 * pixels + 1, 2 * pixels + 1, 1)
    darkest, lightest = ndimage.minimum_filter(other, window), ndimage.maximum_filter(other, window)
    return bool(((darkest - levels <= picture) & (picture <= lightest + levels)).all())


def same_picture(
    ours: bytes, theirs: bytes, pixels: int = 0, levels: int = ROUNDING_LEVELS
) -> bool:
    """Whether two PNG files show the same, if ink may move by `pixels` and change by `levels`.

    Whatever is drawn in either picture must be found nearby in the other, as in the Hausdorff
    distance. Unlike a mean difference, this notices one thin curve in a large figure. By default
    nothing may move, so that even one changed digit counts.
    """
    if ours == theirs:
        return True
    try:
        new, old = (
            np.asarray(Image.open(io.BytesIO(png)).convert("RGBA"), np.int16)
            for png in (ours, theirs)
        )
    except OSError:  # one of them is damaged
        return False
    if np.abs(np.subtract(new.shape, old.shape)).max() > pixels:
        return False
    height, width, _ = np.minimum(new.shape, old.shape)
    new, old = new[:height, :width], old[:height, :width]
    nothing_added = _has_counterparts(new, old, pixels, levels)
    return nothing_added and _has_counterparts(old, new, pixels, levels)


def same_but_for_fonts(ours: Path, committed: Path) -> bool:
    """Whether two PNG files show the same figure, perhaps drawn on different machines.

    A curve that has moved, appeared or gone is noticed. A changed digit in a label may not be.
    """
    return same_picture(ours.read_bytes(), committed.read_bytes(), FONT_PIXELS, FONT_LEVELS)


def _without_pictures(text: str) -> tuple[Any, list[bytes]]:
    """A notebook with the PNG pictures taken out of its outputs, and those pictures."""
    notebook, pictures = json.loads(text), []
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            encoded = output.get("data", {}).pop("image/png", "")
            pictures.append(base64.b64decode("".join(encoded)))
    return notebook, pictures


def same_notebook(ours: str, theirs: str) -> bool:
    """Whether two executed notebooks are equal, but for rounding in their pictures."""
    try:
        new, new_pictures = _without_pictures(ours)
        old, old_pictures = _without_pictures(theirs)
    except (ValueError, KeyError):  # one of them is damaged
        return False
    return new == old and all(map(same_picture, new_pictures, old_pictures))
