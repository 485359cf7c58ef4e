"""From the named arrays of any format to columns, each with the metadata that concern it.

A vector gives one column, and a matrix one for each place along its short side. A column's
metadata are its own attributes, and the scalars of its group and of the groups around that. Each
entry records how far from the column it stands, so that the nearest can hold.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.readers import units
from ldv_lab.readers.metadata.header_keys import Entry, nearest, parse, recognise
from ldv_lab.readers.table import RECORD_ROWS, Column, Log, printable

MOST_COLUMNS = 64
NOT_A_TIME = np.iinfo(np.int64).min  # how numpy and xarray store NaT
SETTINGS = re.compile(r"(?i).*(par|conf|cfg|meta|info|head|hdr|set|acq|daq|attr|prop|opt).*")
SCALING = re.compile(r"(?i)(y_?)?(scal(e|ing)(.?factor)?|(add.?)?offset|gain|slope|intercept)")
Group = tuple[str, ...]


@dataclass
class Variable:
    """An array, a scalar or a text. A group's attributes count as variables in it."""

    group: Group
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], Any]  # takes an index; masked values are missing
    attrs: dict[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    # The attributes of each later segment, by its first row, in a file that renews them.
    segments: dict[int, dict[str, Any]] = field(default_factory=dict)
    refusal: str = ""  # see Column
    is_auxiliary: bool = False
    aliases: list[Group] = field(default_factory=list)  # see Column

    @property
    def path(self) -> str:
        return ".".join(filter(None, (*self.group, self.name)))

    @property
    def length(self) -> int:
        """Of a vector, or of a matrix's columns; 0 if the variable is neither."""
        sides = sorted(n for n in self.shape if n != 1)
        fits = len(sides) == 1 or (len(sides) == 2 and 0 < sides[0] <= MOST_COLUMNS)
        return sides[-1] if fits and self.dtype.kind in "biufcmM" else 0


def in_memory(group: Group, name: str, value: Any) -> Iterator[Variable]:
    """The value as a variable, or as one for each field if it is an array of records."""
    array = value if np.ma.isMaskedArray(value) else np.asarray(value)
    for part in array.dtype.names or ():
        yield from in_memory((*group, name) if name else group, part, array[part])
    if not array.dtype.names:
        yield Variable(group, name, array.shape, array.dtype, array.__getitem__)


def of_attributes(group: Group, attrs: dict) -> list[Variable]:
    """A group's attributes that are single values, as variables in that group."""
    single = {str(k): v for k, v in attrs.items() if np.asarray(v, object).size == 1}
    return [variable for item in single.items() for variable in in_memory(group, *item)]


def as_text(value: Any) -> str:
    """A single number, date or text in words, with all its digits; empty for anything else."""
    if np.ma.is_masked(value) or np.asarray(value, object).size != 1:
        return ""
    item = np.ravel(value)[0]
    if isinstance(item, bytes):
        return item.decode(errors="replace").replace("\ufffd", "µ")  # as cp1252 writes it
    return str(item) if isinstance(item, str | np.integer | np.floating | np.datetime64) else ""


def _entries(label: str, value: Any, unit: str = "", **changes: Any) -> list[Entry]:
    """The entry that an attribute or a scalar makes, as a list that is empty if it makes none."""
    text = as_text(value)
    if SCALING.fullmatch(label) and text not in ("", "0", "1", "0.0", "1.0"):
        warning = f"{label} = {text:.40} is not applied: if the values need it, scale them first"
        return [Entry("scaling", label, text, f"{label} = {text}", warning=warning)]
    found = parse(label, text, unit)
    return [replace(found, rounding=0.0, **changes)] if found else []


def _own_entries(variable: Variable, place: int, log: Log) -> list[Entry]:
    """From the attributes of the variable, for the column at `place` in it."""
    found, count = [], math.prod(variable.shape) // variable.length
    for row, attrs in {0: variable.attrs, **variable.segments}.items():
        for label, value in attrs.items():
            own = np.ravel(value)[place] if count > 1 and np.size(value) == count else value
            found += _entries(label, own, row=row)
    if "units" in variable.attrs:  # the standard name outranks all others
        return [entry for entry in found if entry.quantity != "unit" or entry.key == "units"]
    for label, value in () if nearest(found, "unit") else variable.attrs.items():
        if re.fullmatch(rf"(?i){re.escape(variable.name)}_units?", label):
            found += _entries("units", value)
        elif not recognise(label) and (units.is_unit(text := as_text(value)) or not text):
            _warn_if_unit(f"{label} of {variable.path}", label, text, log)
    return found


def _warn_if_unit(subject: str, label: str, text: str, log: Log) -> None:
    """Warn of a key such as "probe_units" that may give the unit of the values."""
    if re.fullmatch(r"(?i)(.*_)?units?", label):
        log.warn(f"{subject} = {text or 'a list'} is not applied: if due, pass {option('unit')}")


class _Scalars:
    """The single values and texts of a file, as metadata of the arrays around them."""

    def __init__(self, variables: list[Variable], log: Log) -> None:
        """File every scalar, and note which groups hold a record and not only settings."""
        least = min(RECORD_ROWS, max(variable.length for variable in variables))
        records = [variable for variable in variables if variable.length >= least]
        self.occupied = {v.group[:depth] for v in records for depth in range(len(v.group) + 1)}
        self.places = {(v.group, v.name.casefold()): v for v in variables}
        self.general: list[tuple[Group, Entry]] = []
        self.named: dict[tuple[Group, str], list[Entry]] = {}
        for variable in variables:
            if math.prod(variable.shape) != 1:
                _warn_if_unit(variable.path, variable.name, "", log)
            elif not self._add(variable) and units.lookup(text := as_text(variable.read(...))):
                _warn_if_unit(variable.path, variable.name, text, log)

    def _add(self, scalar: Variable) -> bool:
        """File the scalar under the variable that it names, or else under its group, if known."""
        group, label, value = scalar.group, scalar.name, scalar.read(...)
        # "u_units" and "fs_u" are about the variable u.
        (start, _, end), (first, _, rest) = label.rpartition("_"), label.partition("_")
        for name, key in ((start, end), (rest, first)):
            if (group, name.casefold()) in self.places and recognise(key):
                found = _entries(key, value, source=f"{label} = {as_text(value)}")
                self.named.setdefault((group, name.casefold()), []).extend(found)
                return True
        beside = [self.places.get((group, f"{label.casefold()}_{k}")) for k in ("units", "unit")]
        unit = next((v.read(...) for v in beside if v), scalar.attrs.get("units", ""))
        found = [entry for entry in _entries(label, value, as_text(unit)) if entry.is_believable()]
        self.general += [(group, replace(e, source=".".join((*group, e.source)))) for e in found]
        return bool(found)

    def about(self, variable: Variable) -> Iterator[Entry]:
        """The entries that concern this array. A struct without records serves its parent."""
        yield from self.named.get((variable.group, variable.name.casefold()), [])
        for group, entry in self.general:
            home = group
            while home and home not in self.occupied:
                home = home[:-1]
            if variable.group[: len(home)] == home:
                # Each level counts two, so that a struct of settings ranks between two levels.
                distance = 1 + 2 * (len(variable.group) - len(home)) + int(home != group)
                is_sure = home == group or SETTINGS.fullmatch(".".join(group[len(home) :]))
                taken = "" if is_sure else f"{entry.source} is taken to hold for {variable.path}"
                yield replace(entry, distance=distance, warning=entry.warning or taken)


def _masked(variable: Variable, place: int, rows: slice) -> Array:
    """These rows of the column at `place`, with dates and durations as whole nanoseconds."""
    along = variable.shape.index(variable.length)
    index = tuple(rows if k == along else min(place, n - 1) for k, n in enumerate(variable.shape))
    values = np.asanyarray(variable.read(index if len(index) > 1 else rows))
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
    if values.dtype.kind == "i" and values.itemsize == 8 and values.min() == NOT_A_TIME:
        values = np.ma.masked_equal(values, NOT_A_TIME)
    return values.astype(np.uint8) if values.dtype.kind == "b" else values


def _filled(values: Array) -> Array:
    """A plain array, with NaN for the masked values."""
    if not np.ma.is_masked(values):
        return np.ma.getdata(values)
    return np.ma.filled(values.astype(np.result_type(values, np.float32), copy=False), np.nan)


def _exact(variable: Variable, place: int) -> tuple[Fraction, Array]:
    """See `Column.exact`. Nanoseconds since 1970 have more digits than a float."""
    values = _masked(variable, place, slice(None)).astype(np.int64, copy=False)
    first = int(values[np.ma.getmaskarray(values).argmin()])
    return Fraction(first), _filled(values - first).astype(float, copy=False)


def _column(variable: Variable, place: int, scalars: _Scalars, log: Log) -> Column:
    """The column at `place` along the variable's short side."""
    kind, is_matrix = variable.dtype.kind, math.prod(variable.shape) > variable.length
    suffix = f".{place + 1}" if is_matrix and variable.name else ""
    name, unit_in_name = units.split_header(variable.name)
    found = _own_entries(variable, place, log) + list(scalars.about(variable))
    if kind not in "iu":  # only a converter's whole numbers are likely to want scaling
        found = [e for e in found if e.quantity != "scaling" or re.search("(?i)factor|add", e.key)]
    if kind in "mM":
        unit = "ns since 1970-01-01" if kind == "M" else "ns"
        found = [Entry("unit", "", unit, unit), *(e for e in found if e.quantity == "date")]
    own = [str(entry.value) for entry in found if entry.quantity == "unit" and not entry.distance]
    if unit_in_name and (not own or units.same_quantity(unit_in_name, own[0])):
        found.append(Entry("unit", "", unit_in_name, f"the name {variable.name}"))

    def read(rows: slice) -> Array:
        return _filled(_masked(variable, place, rows))

    unit, size = next(iter(own), unit_in_name), variable.length
    column = Column(variable.path + suffix, name + suffix, unit, size, read, found)
    column.group, column.segments = variable.group, list(variable.segments)
    column.dimension = dict(zip(variable.shape, variable.dimensions, strict=False)).get(size, "")
    column.exact = partial(_exact, variable, place) if kind in "iumM" else None
    column.refusal, column.is_auxiliary = variable.refusal, variable.is_auxiliary
    column.is_flag = kind == "b"
    column.aliases = [(*path[:-1], path[-1] + suffix) for path in variable.aliases]
    return column


def as_columns(variables: list[Variable], log: Log) -> list[Column]:
    """The columns of all vectors and matrices among the variables."""
    vectors = [variable for variable in variables if variable.length]
    arrays = [v for v in variables if v.dtype.kind in "iufc" and math.prod(v.shape) > 1]
    if unfit := [f"{printable(v.path) or 'an array'} {v.shape}" for v in arrays if not v.length]:
        log.note(f"left out for their shape: {', '.join(unfit[:8])}")
    # Where the data are left out, their coordinates must not be taken for the signal.
    channels = [v for v in vectors if not v.is_auxiliary and v.dimensions != (v.path,)]
    if not vectors or (unfit and not channels):
        problem = f"no vector of numbers, nor a matrix of up to {MOST_COLUMNS} columns, found"
        raise ValueError("; ".join(map(str, [problem, *log.notes[1:], *log.warnings])))
    scalars = _Scalars(variables, log)
    places = ((v, place) for v in vectors for place in range(math.prod(v.shape) // v.length))
    return [_column(variable, place, scalars, log) for variable, place in places]
