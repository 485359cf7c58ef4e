"""A known table, in a random dialect and damaged: right values, a warning or a ValueError."""

import os
import random

import numpy as np
import pytest
from samples import EVEN
from writers import hdf5, mat, mat73, netcdf, npz, tdms, wav, xlsx

from ldv_lab.readers.formats import open_table
from ldv_lab.readers.recording import read_recording
from ldv_lab.readers.table import Log

TRIALS = int(os.environ.get("LDV_DIALECT_TRIALS", "150"))
COUNT = 60
TIME = np.arange(COUNT) / 1000
SPEED = np.round(EVEN[:COUNT] + np.arange(COUNT) / 100, 4)
JUNK = ["", "NaN", "oops", "#DIV/0!", '"', "∞", "1.2.3", "\0", "--", "1e", "12:00", 'a"b']


def table(rng):
    """(lines above the data, rows of cells, delimiter)."""
    delimiter = rng.choice(["\t", ";", ",", ", ", "|", " ", "   "])
    decimal = rng.choice("." if "," in delimiter else ".,")
    is_spaced, style = delimiter.isspace() and delimiter != "\t", rng.choice([".6f", ".6e", "+.6E"])

    def numbers(values):
        return [format(value, style).replace(".", decimal) for value in values]

    unit, factor = rng.choice([("m/s", 1), ("mm/s", 1e3), ("cm/s", 1e2)])
    columns = [(rng.choice(["u", "Velocity", "LDA1"]), unit, numbers(factor * SPEED))]
    above = rng.sample(["Run 7", "# probe A", "Gain: 2", "", "3:11:46 PM"], rng.randrange(4))
    clock = rng.choice(["s", "ms", "rate", "iso", "clock"])
    if clock == "rate":
        above.append(rng.choice(["Sample rate: 1 kHz", f"Sample Interval{delimiter}1e-3"]))
    elif clock in ("s", "ms"):
        columns.append(("time", clock, numbers(TIME * (1e3 if clock == "ms" else 1))))
    else:
        day = "2024-02-01T" * (clock == "iso")
        columns.append(("time", "", [f"{day}12:00:{t:06.3f}" for t in TIME]))
    extras = [("Row", "", [str(k + 1) for k in range(COUNT)]), ("note", "", ["ok"] * COUNT)]
    columns += rng.sample([*extras, ("p", "Pa", numbers(np.cos(900 * TIME)))], rng.randrange(4))
    rng.shuffle(columns)
    if rng.random() < 0.3:
        heads = [[name for name, _, _ in columns], [unit or "-" for _, unit, _ in columns]]
    else:
        form = rng.choice(["{}[{}]", "{}({})"] if is_spaced else ["{} [{}]", "{} ({})"])
        heads = [[form.format(name, unit) if unit else name for name, unit, _ in columns]]
    rows = [list(row) for row in zip(*(cells for _, _, cells in columns), strict=True)]
    quoted = rng.choice([[], heads, heads + rows])
    for row in quoted:
        row[:] = [f'"{cell}"' for cell in row]
    return above + [delimiter.join(head) for head in heads], rows, delimiter


def damage(rng, head, rows):
    """One harm to a row at most, since two can make another sound row."""
    for at in sorted(
        rng.sample([0, 1, 2, rng.randrange(3, COUNT - 1), COUNT - 1], rng.randrange(1, 4))
    )[::-1]:
        row, kind = rows[at], rng.randrange(7)
        cell = rng.randrange(len(row))
        if kind < 2:
            row[cell] = rng.choice(JUNK[len(row) == 1 :])  # one column's empty cell is a blank line
        elif kind == 2 and len(row) > 1:
            del row[cell]
        elif kind == 3:
            row.insert(cell, rng.choice(["7", "x"]))
        elif kind == 4:
            rows[at:at] = [[line] for line in head]
        elif kind == 5:
            rows.insert(at, [rng.choice(["", "# fan on", "buffer overrun", "-----"])])


def outcome(path, content):
    """The recording if it was read without a warning; None if there was one, or a refusal."""
    path.write_bytes(content)
    log = Log()
    try:
        with open_table(path, log) as columns:
            data = read_recording(columns, log)
    except ValueError:
        return None
    return None if log.warnings else data


def assert_is_right(data, least, content):
    count = len(data.signal.values)
    assert count >= least and data.signal.unit == "m/s", content
    np.testing.assert_allclose(data.signal.values, SPEED[:count], atol=1e-9, err_msg=content)
    time = float(data.signal.axis.origin) + data.signal.time
    np.testing.assert_allclose(time, TIME[:count], atol=1e-9, err_msg=content)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("harm", ["none", "damaged", "cut"])
def test_random_dialects(tmp_path, harm):
    for seed in range(TRIALS):
        rng = random.Random(seed)
        head, rows, delimiter = table(rng)
        if harm == "damaged":
            damage(rng, head, rows)
        end = rng.choice(["", delimiter]) + rng.choice(["\n", "\r\n", "\r"])
        text = "".join(line + end for line in head + [delimiter.join(row) for row in rows])
        if harm == "cut":
            text = text[: rng.randrange(len(text) // 2, len(text))]
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        data = outcome(tmp_path / "a", text.encode(encoding, "replace"))
        shown = f"seed {seed}: {text[:500]!r} … {text[-150:]!r}"
        assert data or harm != "none", shown
        if data:
            assert_is_right(data, 0 if harm == "cut" else COUNT, shown)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", [hdf5, mat, mat73, netcdf, npz, tdms, wav, xlsx])
def test_binary_files_cut_anywhere(tmp_path, capfd, write):
    if write is xlsx:
        content = xlsx(run=[("t", "u"), *zip(TIME, SPEED, strict=True)])
    else:
        content = wav(SPEED / 2) if write is wav else write({"t": TIME, "u": SPEED})
    for end in random.Random(1).sample(range(len(content)), TRIALS // 3):
        if data := outcome(tmp_path / "a", content[:end]):
            assert_is_right(data, COUNT, f"cut at {end}")
    assert capfd.readouterr() == ("", "")
