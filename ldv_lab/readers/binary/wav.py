"""WAV files, through libsndfile.

Each channel becomes a variable in units of full scale, from -1 to 1. It is read by itself, so a
long recording of several channels never has to fit in memory as a whole.
"""

import os
import re
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.readers.binary.variables import Variable, in_memory
from ldv_lab.readers.table import Log, check_size

FRAMES = 2**18  # read at a time
CUT_OFF = "the WAV file is cut off: its first {} samples are used"


def _channel(sound: Any, number: int, dtype: np.dtype, rows: slice) -> Array:
    """One channel, without the others ever being in memory."""
    values = np.empty(len(range(sound.frames)[rows]), dtype)
    sound.seek(0)
    for start in range(0, len(values), FRAMES):
        count = min(FRAMES, len(values) - start)
        values[start : start + count] = sound.read(count, dtype.name, always_2d=True)[:, number]
    return values


def _as_variables(rate: int, size: int, dtype: np.dtype, readers: list[Any]) -> list[Variable]:
    """The sample rate in Hz, and a channel for each of the `readers`."""
    channels = [
        Variable((), f"channel {number}", (size,), dtype, read, attrs={"units": "full scale"})
        for number, read in enumerate(readers, 1)
    ]
    return [*in_memory((), "sample_rate", rate), *channels]


def _read_wide_wav(path: Path, log: Log) -> list[Variable]:
    """Integers of over 32 bits, which scipy writes for numpy's default and libsndfile refuses."""
    check_size(longest=0, total=path.stat().st_size // 8)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rate, data = scipy.io.wavfile.read(path)
    if any("EOF" in str(warning.message) for warning in caught):
        log.damage(CUT_OFF.format(len(data)))
    channels = data.reshape(len(data), -1).T / 2.0**63
    return _as_variables(rate, len(data), channels.dtype, [c.__getitem__ for c in channels])


def _for_soundfile(path: Path) -> Path | bytes | int:
    """The file in a form that soundfile can open, whatever its name."""
    # It takes any name that ends in .raw for samples without a header, so it must not see that one.
    if path.suffix.lower() == ".raw":
        return os.open(path, os.O_RDONLY)
    # It cannot encode a name that is not UTF-8. Windows has none such, and needs the name as text.
    return path if os.name == "nt" else os.fsencode(path)


def read_wav(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """The sample rate and all channels. A file that is cut off keeps its whole samples."""
    import soundfile

    try:
        sound = files.enter_context(soundfile.SoundFile(_for_soundfile(path)))
    except soundfile.LibsndfileError as error:
        if "unimplemented" in error.error_string:
            return _read_wide_wav(path, log)
        raise ValueError(error.error_string) from None
    if not sound.frames:
        raise ValueError("its header counts no samples, as when a recording is never closed")
    # libsndfile tells of a short file only in its log, as "data : 800 (should be 787)".
    sizes = re.findall(r"(?im)^\s*(?:data|riff size) *: *(\d+) \(should be (\d+)", sound.extra_info)
    if any(int(declared) > int(found) for declared, found in sizes):
        log.damage(CUT_OFF.format(sound.frames))
    dtype = np.dtype(float if sound.subtype in ("PCM_32", "DOUBLE") else np.float32)
    readers = [partial(_channel, sound, k, dtype) for k in range(sound.channels)]
    return _as_variables(sound.samplerate, sound.frames, dtype, readers)
