"""The warnings that ldv gives, one class for each kind of cause, and how they name a remedy.

Code that finds a fault returns or collects instances of these classes. Only a public function
issues them, so that each points at the user's own line.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_command_line = ContextVar("is_command_line", default=False)


class LdvWarning(UserWarning):
    """A result may be wrong by more than its stated error. The message names the cause.

    Every warning of ldv is of this class. Its subclasses let you filter one kind of cause.

    Examples
    --------
    >>> import warnings, ldv
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ldv.LdvWarning)  # stop at any warning,
    ...     warnings.simplefilter("ignore", ldv.UnsteadyWarning)  # but accept a changing wave
    """


class ReadingWarning(LdvWarning):
    """The input may have been understood otherwise than it was meant: a column, a unit, a clock."""


class DataWarning(LdvWarning):
    """Many samples or bursts are damaged, missing or set aside, or the record is too short."""


class FrequencyWarning(LdvWarning):
    """The tone is not at the stated frequency, or another tone is in the way."""


class UnsteadyWarning(LdvWarning):
    """The wave changes during the record, so the result is an average."""


class BiasWarning(LdvWarning):
    """The way of measuring shifts the result, as velocity bias or a noisy reference does."""


def issue(found: Iterable[LdvWarning]) -> None:
    """Warn at the line that called the public function which calls this one."""
    for warning in found:
        warnings.warn(warning, stacklevel=3)


def prefixed(prefix: str, found: Iterable[LdvWarning]) -> list[LdvWarning]:
    """The same warnings, with the words that say what they are about in front."""
    return [type(warning)(f"{prefix}{warning}") for warning in found]


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this block, `option` spells arguments as flags."""
    token = _is_command_line.set(True)
    try:
        yield
    finally:
        _is_command_line.reset(token)


def option(name: str, value: object = None) -> str:
    """An argument as the present caller would type it, for a message that names a remedy.

    >>> option("harmonics", 3), option("keep_outliers", True), option("time_unit")
    ('harmonics=3', 'keep_outliers=True', 'time_unit')
    >>> with on_command_line():
    ...     option("harmonics", 3), option("keep_outliers", True), option("tones", [315, 504])
    ('--harmonics 3', '--keep-outliers', '--tones 315,504')
    """
    if not _is_command_line.get():
        return name if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    return f"{flag} {','.join(map(str, value)) if isinstance(value, list) else value}"
