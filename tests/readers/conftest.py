import re

import pytest

import ldv
from ldv_lab.readers.formats import is_data, open_table
from ldv_lab.readers.recording import read_recording
from ldv_lab.readers.table import Log


@pytest.fixture
def save(tmp_path):
    """Write text, bytes, or whatever a function writes to an open file."""

    def run(content):
        path = tmp_path / "file.dat"
        if callable(content):
            with path.open("w+b") as stream:
                content(stream)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return run


@pytest.fixture
def analyze(save):
    return lambda content, **options: ldv.analyze(save(content), **{"frequency": 50} | options)


@pytest.fixture
def read(save, recwarn, capfd):
    """The recording, with its `log`. Warnings must be those of `warns`, and nothing else leaks."""

    def run(content, warns=None, **options):
        log = Log()
        try:
            with open_table(content if is_data(content) else save(content), log) as table:
                data = read_recording(table, log, **options)
        finally:
            assert [str(each.message) for each in recwarn] == []
        assert capfd.readouterr() == ("", "")
        assert re.search(warns, "\n".join(map(str, log.warnings))) if warns else not log.warnings
        data.log = log
        return data

    return run
