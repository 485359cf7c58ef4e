"""From the named arrays of any binary format to columns, each with the facts that concern it."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ldv.support.checks import Array
from ldv_lab.readers import units
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.metadata.header_keys import Fact
from ldv_lab.readers.table import RECORD_ROWS, Column, Log, printable

MOST_COLUMNS = 64
NOT_A_TIME = np.iinfo(np.int64).min  # how numpy and xarray store NaT
SETTINGS = re.compile(r"(?i).*(par|conf|cfg|meta|info|head|hdr|set|acq|daq|attr|prop|opt).*")
FORMER = re.compile(r"(?i)(orig|raw|source|old|prev|input|display).*")  # not the data's own unit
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
    axes: tuple[str, ...] = ()  # names of the dimensions

    @property
    def path(self) -> str:
        return ".".join(filter(None, (*self.group, self.name)))


def in_memory(group: Group, name: str, value: Any) -> Iterator[Variable]:
    """The value as a variable, or as one for each field if it is an array of records."""
    array = np.asarray(value)
    for part in array.dtype.names or ():
        yield from in_memory((*group, name) if name else group, part, array[part])
    if not array.dtype.names:
        yield Variable(group, name, array.shape, array.dtype, array.__getitem__)


def as_text(value: Any) -> str:
    """A single number or text in words, with all its digits; empty for anything else."""
    array = np.asarray(np.ma.filled(value, np.nan) if np.ma.is_masked(value) else value)
    if array.size != 1:
        return ""
    item = array.reshape(-1)[0]
    if isinstance(item, bytes):
        return item.decode(errors="replace").replace("\ufffd", "µ")  # as cp1252 writes it
    return str(item) if isinstance(item, str) or array.dtype.kind in "iuf" else ""


def _fact(label: str, value: Any, unit: str = "") -> list[Fact]:
    found = header_keys.fact(label, as_text(value), unit)
    return [replace(found, rounding=0.0)] if found else []


def _own_facts(variable: Variable, place: int, log: Log) -> list[Fact]:
    """From the attributes of the variable, for the column at `place` in it."""
    found = []
    for label, value in variable.attrs.items():
        listed = np.ravel(value)
        is_per_column = len(listed) > 1 and len(listed) == min(n for n in variable.shape if n != 1)
        found += _fact(label, listed[place] if is_per_column else value)
    if "units" in variable.attrs:  # the standard name outranks all others
        found = [fact for fact in found if fact.quantity != "unit" or fact.key == "units"]
    if not any(fact.quantity == "unit" for fact in found):
        for label, value in variable.attrs.items():
            if re.fullmatch(r"(?i).+_units?", label) and not header_keys.recognise(label):
                if not FORMER.fullmatch(label):
                    found += _fact("units", value)
                elif not place:
                    log.warn(
                        f"{label} = {as_text(value):.40} of {variable.path} is not applied: if it "
                        "still holds, pass --unit"
                    )
    return found


class _Scalars:
    """The single values and texts of a file, as facts about the arrays around them."""

    def __init__(self, variables: list[Variable], records: list[Variable], log: Log) -> None:
        self.occupied = {v.group[:depth] for v in records for depth in range(len(v.group) + 1)}
        self.general: list[tuple[Group, Fact]] = []
        self.named: dict[tuple[Group, str], list[Fact]] = {}
        places = {(v.group, v.name.casefold()): v for v in variables}
        for variable in variables:
            group, label = variable.group, variable.name
            is_unit = re.fullmatch(r"(?i)(.*_)?units?", label)
            if math.prod(variable.shape) != 1:
                if is_unit:
                    log.warn(f"the list {variable.path} is not applied: pass --unit")
                continue
            # "u_units" and "fs_u" are about the variable u.
            (start, _, end), (first, _, rest) = label.rpartition("_"), label.partition("_")
            for name, key in ((start, end), (rest, first)):
                if (group, name.casefold()) in places and header_keys.recognise(key):
                    found = _fact(key, variable.read(...))
                    found = [
                        replace(f, source=f"{label} = {as_text(variable.read(...))}") for f in found
                    ]
                    self.named.setdefault((group, name.casefold()), []).extend(found)
                    break
            else:
                if header_keys.recognise(label):
                    beside = [places.get((group, f"{label.casefold()}_unit{s}")) for s in ("s", "")]
                    stated = [v.read(...) for v in beside if v] + [variable.attrs.get("units", "")]
                    self.general += [
                        (group, replace(f, source=".".join((*group, f.source))))
                        for f in _fact(label, variable.read(...), as_text(stated[0]))
                        if f.is_believable()
                    ]
                elif is_unit and not FORMER.fullmatch(label):
                    text = as_text(variable.read(...))
                    if units.lookup(text):
                        log.warn(f"{label} = {text} is not applied: pass --unit if due")

    def about(self, variable: Variable) -> Iterator[Fact]:
        yield from self.named.get((variable.group, variable.name.casefold()), [])
        for group, fact in self.general:
            home = group
            while home and home not in self.occupied:  # a struct of settings serves its parent
                home = home[:-1]
            if variable.group[: len(home)] != home:
                continue
            distance = 1 + 2 * (len(variable.group) - len(home)) + (home != group)
            is_sure = home == group or SETTINGS.fullmatch(".".join(group[len(home) :]))
            doubt = "" if is_sure else f"{fact.source} is taken to hold for {variable.path} too"
            yield replace(fact, distance=distance, doubt=doubt)


def _masked(variable: Variable, index: Callable[[slice], tuple], rows: slice) -> Array:
    values = np.asanyarray(variable.read(index(rows)))
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
    if values.dtype.kind == "i" and values.itemsize == 8 and values.min() == NOT_A_TIME:
        values = np.ma.masked_equal(values, NOT_A_TIME)
    return values


def _filled(values: Array) -> Array:
    if not np.ma.is_masked(values):
        return np.ma.getdata(values)
    return np.ma.filled(values.astype(np.result_type(values, np.float32), copy=False), np.nan)


def _exact(read: Callable[[slice], Array]) -> tuple[Fraction, Array]:
    """Nanoseconds since 1970 have more digits than a float."""
    values = read(slice(None)).astype(np.int64, copy=False)
    first = int(values[np.ma.getmaskarray(values).argmin()])
    return Fraction(first), _filled(values - first).astype(float, copy=False)


def _length(variable: Variable) -> int:
    """Of a vector, or of a matrix's columns; 0 if the variable is neither."""
    sides = sorted(n for n in variable.shape if n != 1)
    fits = len(sides) == 1 or (len(sides) == 2 and 0 < sides[0] <= MOST_COLUMNS)
    return sides[-1] if fits and variable.dtype.kind in "iufcmM" else 0


def _split(variable: Variable, scalars: _Scalars, log: Log) -> Iterator[Column]:
    """A matrix gives a column for each place along its short side."""
    size = _length(variable)
    along, count = variable.shape.index(size), math.prod(variable.shape) // size

    def index(place: int, rows: slice) -> tuple:
        sides = enumerate(variable.shape)
        return tuple(rows if axis == along else min(place, n - 1) for axis, n in sides)

    for place in range(count):
        suffix = f".{place + 1}" if count > 1 and variable.name else ""
        name, in_name = units.split_header(variable.name)
        found = _own_facts(variable, place, log) + list(scalars.about(variable))
        if variable.dtype.kind in "mM":
            found = [Fact("unit", "", "ns", "ns")]
        own = [str(f.value) for f in found if f.quantity == "unit" and not f.distance]
        if in_name and (not own or units.same_quantity(in_name, own[0])):
            found.append(Fact("unit", "", in_name, f"the name {variable.name}"))
        read = partial(_masked, variable, partial(index, place))
        is_whole = variable.dtype.kind in "iumM"
        yield Column(
            0,
            variable.path + suffix,
            name + suffix,
            next(iter(own), in_name),
            size,
            lambda rows, read=read: _filled(read(rows)),  # type: ignore[misc]
            found,
            variable.group,
            variable.axes[along] if variable.axes else "",
            partial(_exact, read) if is_whole else None,
        )


def as_columns(variables: list[Variable], log: Log) -> list[Column]:
    vectors = [variable for variable in variables if _length(variable)]
    unfit = [
        f"{printable(v.path) or 'an array'} {v.shape}"
        for v in variables
        if v.dtype.kind in "iufc" and math.prod(v.shape) > 1 and not _length(v)
    ]
    if unfit:
        log.notes.append(f"left out for their shape: {', '.join(unfit[:8])}")
    if not vectors:
        remarks = "".join(f"; {remark}" for remark in [*log.notes[1:], *log.warnings])
        raise ValueError(
            f"no vector of numbers, nor a matrix of up to {MOST_COLUMNS} columns, found{remarks}"
        )
    least = min(RECORD_ROWS, max(map(_length, vectors)))
    scalars = _Scalars(variables, [v for v in vectors if _length(v) >= least], log)
    return [column for variable in vectors for column in _split(variable, scalars, log)]
