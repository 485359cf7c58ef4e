import pytest

import ldv


@pytest.fixture
def analyze(tmp_path):
    def run(content, **options):
        path = tmp_path / "file.dat"
        if callable(content):
            with path.open("w+b") as stream:
                content(stream)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ldv.analyze(path, **{"frequency": 50} | options)

    return run
