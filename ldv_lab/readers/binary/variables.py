"""From the named arrays of any format to columns, each with the metadata that concern it.

A vector gives one column, and a matrix one for each place along its short side. A column's
metadata are its own attributes, and the scalars of its group and of the groups around that. Each
entry records how far from the column it stands, so that the nearest can hold.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.readers import units
from ldv_lab.readers.metadata.header_keys import Entry, nearest, own_units, parse, recognise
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
    _: KW_ONLY
    attrs: dict[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    # The attributes of each later segment, by its first row, in a file that renews them.
    segments: dict[int, dict[str, Any]] = field(default_factory=dict)
    refusal: str = ""  # see Column
    is_auxiliary: bool = False
    aliases: list[Group] = field(default_factory=list)  # see Column

    @classmethod
    def of_array(cls, group: Group, name: str, array: Any, **more: Any) -> "Variable":
        """The variable of anything that has a shape and a dtype, and can be indexed."""
        return cls(group, name, array.shape, array.dtype, read=array.__getitem__, **more)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def path(self) -> str:
        return ".".join(filter(None, (*self.group, self.name)))

    @property
    def length(self) -> int:
        """Of a vector, or of a matrix's columns; 0 if the variable is neither."""
        sides = sorted(n for n in self.shape if n != 1)
        is_matrix = len(sides) == 2 and 0 < sides[0] <= MOST_COLUMNS
        holds_numbers = self.dtype.kind in "biufcmM"  # flags, durations and dates among them
        return sides[-1] if holds_numbers and (len(sides) == 1 or is_matrix) else 0

    @property
    def width(self) -> int:
        """The columns of a vector or a matrix."""
        return self.size // self.length

    @property
    def is_dimension(self) -> bool:
        """Whether it is the coordinate of its own dimension, as NetCDF's "time" is."""
        return self.dimensions == (self.path,)


def within(group: Group, name: str) -> Group:
    """The group of the parts of `name`. The parts of something unnamed stay in its own group."""
    return (*group, name) if name else group


def in_memory(group: Group, name: str, value: Any) -> Iterator[Variable]:
    """The value as a variable, or as one for each field if it is an array of records."""
    array = value if np.ma.isMaskedArray(value) else np.asarray(value)
    if array.dtype.names:
        for part in array.dtype.names:
            yield from in_memory(within(group, name), part, array[part])
    else:
        yield Variable.of_array(group, name, array)


def of_attributes(group: Group, attrs: dict) -> list[Variable]:
    """A group's attributes that are single values, as variables in that group."""
    found: list[Variable] = []
    for name, value in attrs.items():
        if np.asarray(value, object).size == 1:
            found += in_memory(group, str(name), value)
    return found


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
        return [Entry("scaling", label, text, source=f"{label} = {text}", warning=warning)]
    found = parse(label, text, unit)
    return [replace(found, rounding=0.0, **changes)] if found else []


def _own_entries(variable: Variable, place: int, log: Log) -> list[Entry]:
    """From the attributes of the variable, for the column at `place` in it."""
    found = []
    for row, attrs in {0: variable.attrs, **variable.segments}.items():
        for label, value in attrs.items():
            is_per_column = variable.width > 1 and np.size(value) == variable.width
            own = np.ravel(value)[place] if is_per_column else value
            found += _entries(label, own, row=row)
    if "units" in variable.attrs:  # the standard name outranks all others
        return [entry for entry in found if entry.quantity != "unit" or entry.key == "units"]
    if nearest(found, "unit"):
        return found
    for label, value in variable.attrs.items():
        text = as_text(value)
        if re.fullmatch(rf"(?i){re.escape(variable.name)}_units?", label):
            found += _entries("units", value)
        elif not recognise(label) and (units.is_unit(text) or not text):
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
        self.general: list[tuple[Group, Entry]] = []  # about all in their group
        self.named: dict[tuple[Group, str], list[Entry]] = {}  # about the variable in that place
        for variable in variables:
            if variable.size != 1:
                _warn_if_unit(variable.path, variable.name, "", log)
            elif not self._add(variable) and units.lookup(text := as_text(variable.read(...))):
                _warn_if_unit(variable.path, variable.name, text, log)

    def _unit_of(self, scalar: Variable) -> str:
        """From a scalar beside it, such as "dt_units" for "dt", or else from its attribute."""
        for ending in ("_units", "_unit"):
            if beside := self.places.get((scalar.group, scalar.name.casefold() + ending)):
                return as_text(beside.read(...))
        return as_text(scalar.attrs.get("units", ""))

    def _add(self, scalar: Variable) -> bool:
        """File the scalar under the variable that it names, or else under its group, if known."""
        group, label, value = scalar.group, scalar.name, scalar.read(...)
        # "u_units" and "fs_u" are about the variable u.
        name_before, _, key_after = label.rpartition("_")
        key_before, _, name_after = label.partition("_")
        for name, key in ((name_before, key_after), (name_after, key_before)):
            if (group, name.casefold()) in self.places and recognise(key):
                found = _entries(key, value, source=f"{label} = {as_text(value)}")
                self.named.setdefault((group, name.casefold()), []).extend(found)
                return True
        found = [e for e in _entries(label, value, self._unit_of(scalar)) if e.is_believable()]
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
    index: list[int | slice] = [0 if side == 1 else place for side in variable.shape]
    index[variable.shape.index(variable.length)] = rows
    values = np.asanyarray(variable.read(tuple(index) if len(index) > 1 else rows))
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


def _metadata(variable: Variable, place: int, scalars: _Scalars, log: Log) -> list[Entry]:
    """All entries about the column at `place`, apart from a unit in its name."""
    kind = variable.dtype.kind
    found = _own_entries(variable, place, log) + list(scalars.about(variable))
    if kind in "mM":  # durations and dates have their unit in their type
        unit = "ns since 1970-01-01" if kind == "M" else "ns"
        return [Entry.of_title(unit), *(entry for entry in found if entry.quantity == "date")]
    if kind in "iu":  # a converter's whole numbers are likely to want any gain or offset
        return found
    return [e for e in found if e.quantity != "scaling" or re.search("(?i)factor|add", e.key)]


def _column(variable: Variable, place: int, scalars: _Scalars, log: Log) -> Column:
    """The column at `place` along the variable's short side."""
    suffix = f".{place + 1}" if variable.width > 1 and variable.name else ""
    title, metadata = units.split_header(variable.name), _metadata(variable, place, scalars, log)
    stated = own_units(metadata)
    unit = str(stated[0].value) if stated else title.unit
    if title.unit and (not stated or units.same_quantity(title.unit, unit)):
        metadata.append(Entry.of_title(title.unit, source=f"the name {variable.name}"))
    dimension_by_size = dict(zip(variable.shape, variable.dimensions, strict=False))
    return Column(
        header=variable.path + suffix,
        name=title.name + suffix,
        unit=unit,
        size=variable.length,
        read=lambda rows: _filled(_masked(variable, place, rows)),
        metadata=metadata,
        group=variable.group,
        aliases=[(*path[:-1], path[-1] + suffix) for path in variable.aliases],
        dimension=dimension_by_size.get(variable.length, ""),
        exact=partial(_exact, variable, place) if variable.dtype.kind in "iumM" else None,
        segments=list(variable.segments),
        refusal=variable.refusal,
        is_flag=variable.dtype.kind == "b",
        is_auxiliary=variable.is_auxiliary,
    )


def as_columns(variables: list[Variable], log: Log) -> list[Column]:
    """The columns of all vectors and matrices among the variables."""
    vectors = [variable for variable in variables if variable.length]
    unfit = [v for v in variables if v.dtype.kind in "iufc" and v.size > 1 and not v.length]
    if unfit:
        shapes = [f"{printable(v.path) or 'an array'} {v.shape}" for v in unfit[:8]]
        log.note(f"left out for their shape: {', '.join(shapes)}")
    # Where the data are left out, their coordinates must not be taken for the signal.
    has_only_coordinates = all(v.is_auxiliary or v.is_dimension for v in vectors)
    if not vectors or (unfit and has_only_coordinates):
        problem = f"no vector of numbers, nor a matrix of up to {MOST_COLUMNS} columns, found"
        reasons = [*log.notes[1:], *map(str, log.warnings)]  # the first note names the format
        raise ValueError("; ".join([problem, *reasons]))
    scalars = _Scalars(variables, log)
    return [_column(v, place, scalars, log) for v in vectors for place in range(v.width)]
