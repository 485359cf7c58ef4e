"""Decide which column is the signal, which its clock, and which the transit time.

The caller's choices come first. The other columns are sorted into counters, clocks, transit times
and channels, by the tests of `column_kinds`. A role is given only if exactly one column fits it.
Otherwise the error lists the columns and names the option.
"""

from dataclasses import dataclass, replace
from typing import Any

from ldv.support.warning_types import option
from ldv_lab.readers import column_choice, pairing, units
from ldv_lab.readers import column_kinds as kinds
from ldv_lab.readers.column_choice import ask
from ldv_lab.readers.metadata import column_metadata
from ldv_lab.readers.metadata.header_keys import nearest
from ldv_lab.readers.pairing import prefer
from ldv_lab.readers.table import FEWEST_ROWS, RECORD_ROWS, Column, Log

Choice = str | int | None  # a column's name, or its number from 1
# The options that choose a column. The last is the second half of column="I,Q".
Q_COLUMN = "column (Q)"
TIME_CHOICES = ("time_column", "transit_column")
CHANNEL_CHOICES = ("reference", "phase_column", "column", Q_COLUMN)


@dataclass(kw_only=True)
class Roles:
    """The columns that make one channel, and what the caller says about its clock."""

    table: list[Column]
    signal: list[Column]  # one, or I and Q
    timed: Column  # whose metadata give the times: its own first, or the channel's that it follows
    time: Column | None
    counter: Column | None
    is_time_chosen: bool  # by the caller
    time_unit: str | None
    sample_rate: float | None  # Hz
    transit: Column | None = None
    angle: Column | None = None


def split_pair(choice: Choice, table: list[Column]) -> dict[str, Choice]:
    """The options for `RoleFinder` that a raw record's choice of column makes: "I,Q" names two."""
    if isinstance(choice, str) and "," in choice and not column_choice.named(choice, table):
        in_phase, _, quadrature = choice.partition(",")
        return {"column": in_phase, Q_COLUMN: quadrature}
    return {"column": choice}


class RoleFinder:
    """Knows the columns that the caller chose, and has the others sorted by what they can be."""

    def __init__(self, table: list[Column], log: Log, options: dict[str, Any]) -> None:
        """`options` has the caller's `time_unit`, `sample_rate` and choices of columns."""
        if (size := table[0].size) < FEWEST_ROWS:
            raise ValueError(f"the rows of data must be at least {FEWEST_ROWS}, got {size}")
        self.table, self.log = table, log
        self.time_unit, self.sample_rate = options.get("time_unit"), options.get("sample_rate")
        self.chosen = {
            name: column_choice.find(options[name], name, table, log)
            for name in (*TIME_CHOICES, *CHANNEL_CHOICES)
            if options.get(name) is not None
        }
        if len(set(self.chosen.values())) < len(self.chosen):
            raise ask("one column is given two roles", "different columns", table)
        self.time = self.chosen.get("time_column")
        if self.time:
            self._refuse_counter_as_time(self.time)
        self._sort([c for c in table if c not in self.chosen.values() and kinds.has_data(c)])

    def _refuse_counter_as_time(self, time: Column) -> None:
        """A column that counts in ones is a time only if it has a unit, and no counter's title."""
        if not kinds.is_counter(time):
            return
        problem, remedy = f"{time} counts rows", option("sample_rate")
        if kinds.is_titled_counter(time):
            raise ask(problem, remedy, self.table)
        if not self.time_unit:
            raise ask(problem, f"{remedy}, or {option('time_unit')} for a time", self.table)

    def _sort(self, free: list[Column]) -> None:
        """Sort the columns that are `free` into counters, transit times, clocks and channels."""
        has_unit = bool(self.time_unit or any(nearest(c.metadata, "time_unit") for c in free))
        self.counters = [column for column in free if kinds.is_counter(column)]
        if has_unit:  # whole milliseconds count in ones, too, so then the title decides
            self.counters = [column for column in self.counters if not kinds.is_time(column)]
        self.transits = [c for c in free if c not in self.counters and kinds.is_transit(c)]
        rest = [column for column in free if column not in self.counters + self.transits]
        self.channels = [column for column in rest if not kinds.is_time(column)]
        if self.time:  # with the clock chosen, any other rising column may be the signal
            clocks = [*kinds.find_clocks([*rest, self.time], has_unit), self.time]
        else:
            clocks = kinds.find_clocks(rest, has_unit)
            self.channels = [column for column in self.channels if column not in clocks]
        self.clocks = [column for column in self.table if column in clocks]  # in the file's order

    def _records(self, found: list[Column]) -> list[Column]:
        """Those that are no short list of settings, and if possible are not auxiliary."""
        found = [column for column in found if column.size >= min(RECORD_ROWS, self.table[0].size)]
        return prefer(found, lambda column: not column.is_auxiliary)

    def signal(self, is_raw: bool) -> list[Column]:
        """The signal, or the I and Q of a raw record. A velocity comes first, then the longest."""
        if "column" in self.chosen:
            return [self.chosen[name] for name in ("column", Q_COLUMN) if name in self.chosen]
        rivals = self._records(self.channels)
        if not is_raw:
            rivals = prefer(rivals, kinds.is_velocity)
        found = [c for c in rivals if c.size == max(rival.size for rival in rivals)]
        if is_raw and (pair := kinds.iq_pair(found)):
            return pair
        if len(found) != 1:
            remedy = option("column") + (f", or {option('column', 'I,Q')}" if is_raw else "")
            raise ask(f"{len(found)} columns could be the signal", remedy, self.table)
        if len(rivals) > 1:
            self.log.warn(f"the longest, {found[0]}, is the signal: else pass {option('column')}")
        return found

    def refuse_clock_as_signal(self, signal: list[Column]) -> None:
        """Refuse a time or a row number, and an untitled column that is the only one to rise."""
        for part in signal:
            may_be_clock = not part.header and not self.clocks and len(self.table) > 1
            is_only_clock = may_be_clock and kinds.rises(part)
            if kinds.is_time(part) or kinds.is_counter(part) or is_only_clock:
                remedy = f"another {option('column')}"
                raise ask(f"{part} is a time or a row number", remedy, self.table)

    def lone_reference(self) -> Column:
        """The reference in a table without the signal. A DataArray is it, whatever its name."""
        if "reference" in self.chosen:
            return self.chosen["reference"]
        found = self._records(self.table)
        if len(found) > 1:
            found = [column for column in found if column in self.channels or column.is_flag]
        if len(found) != 1:
            problem = f"{len(found)} columns could be the reference"
            raise ask(problem, option("reference"), self.table)
        return found[0]

    def _partners(self, found: list[Column], column: Column) -> list[Column]:
        """Those of `found` that go with the channel `column`, as `pairing` decides."""
        chosen = [self.chosen[name] for name in CHANNEL_CHOICES if name in self.chosen]
        return pairing.partners(found, column, self.clocks, [*self.channels, *chosen, column])

    def _is_anothers_clock(self, clock: Column, column: Column) -> bool:
        """Whether the clock stands in another struct than `column`, beside a channel of its own."""
        has_channel = any(other.group == clock.group for other in self.channels)
        return has_channel and not column.is_inside(clock.group)

    def _clock(self, column: Column) -> Column | None:
        """The channel's column of times. That of another struct's channel yields to a rate."""
        found = self._partners(self.clocks, column)
        if not found:
            return None
        if self._is_anothers_clock(found[0], column):
            if column_metadata.rates(column):
                return None
            self.log.warn(f"{column} has no times of its own, so {found[0]} is taken")
        if len(found) > 1:
            raise ask(f"{len(found)} columns could be the time", option("time_column"), self.table)
        return found[0]

    def _with_clock(self, signal: list[Column], time: Column | None) -> Roles:
        """The roles of a channel with this column of times, and with its group's row counter."""
        first = signal[0]
        counters = [c for c in pairing.within_reach(self.counters, first) if c.group == first.group]
        return Roles(
            table=self.table,
            signal=signal,
            timed=first,
            time=time,
            counter=counters[0] if counters else None,
            is_time_chosen=time is self.time,
            time_unit=self.time_unit,
            sample_rate=self.sample_rate,
        )

    def roles(self, signal: list[Column]) -> Roles:
        """The columns that go with this channel."""
        first = signal[0]
        roles = self._with_clock(signal, self.time or self._clock(first))
        transits = [c for c in self._partners(self.transits, first) if c.group == first.group]
        if "transit_column" in self.chosen:
            roles.transit = self.chosen["transit_column"]
        elif len(transits) == 1:
            roles.transit = transits[0]
        roles.angle = self.chosen.get("phase_column")
        self._require_same_rows(roles)
        return roles

    def _require_same_rows(self, roles: Roles) -> None:
        """Refuse a column that is used row by row with the signal, but has other times."""
        first, channels = roles.signal[0], [*roles.signal[1:], roles.angle]
        for other in (*channels, roles.time, roles.transit):
            if other is None:
                continue
            if other.size != first.size:
                raise ValueError(f"{other} has {other.size} values, but {first} has {first.size}")
            if other in channels and self.beside(other, roles).timed is other:
                raise ValueError(f"{other} has other times than {first}, and must have the same")

    def _clock_beside(self, column: Column, signal: Roles) -> Column | None:
        """A second channel's column of times. Where the file leaves it open, it is the signal's."""
        possible = self._partners(self.clocks, column)
        if len(possible) > 1 and signal.time in possible:
            count = len(possible)
            self.log.warn(f"{column} is taken to share the signal's times, of {count} clocks")
            return signal.time
        if signal.is_time_chosen and possible == self._partners(self.clocks, signal.timed):
            return signal.time
        return self._clock(column)

    def beside(self, column: Column, signal: Roles) -> Roles:
        """The roles of a second channel. Its `timed` is the signal's if they share their clock.

        They do if the same column of times goes with both, or if the metadata give the second no
        other rate or start. The caller's options are about the signal's clock, and apply to
        another only where the source leaves that one open.
        """
        first, time = signal.timed, self._clock_beside(column, signal)
        roles = self._with_clock([column], time)
        if time is signal.time and (time or column_metadata.shares_times(column, first)):
            return replace(roles, timed=first)
        if time or _hertz(column) != _hertz(first):
            roles.sample_rate = None
        if time and units.quantity(time.unit):
            roles.time_unit = None
        return roles


def _hertz(column: Column) -> list[float]:
    """The sample rates that the column's metadata give."""
    return [rate.hertz for rate in column_metadata.rates(column)]
