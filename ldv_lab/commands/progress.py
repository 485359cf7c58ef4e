"""A progress bar for work that comes in a few long steps. It is drawn only on a terminal."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

REDRAW_INTERVAL = 0.5  # s


@contextmanager
def progress_bar(total: int) -> Iterator[tqdm]:
    """A bar for `total` signals, whose description names the present step.

    One step on a long record can take a minute without a chance to report. So a thread redraws the
    bar, and its running clock shows that the work goes on.
    """
    layout = "{desc} [{elapsed}]"
    if total > 1:
        layout = "{n}/{total} |{bar:20}| [{elapsed}<{remaining}] {desc}"
    finished = threading.Event()
    # On a terminal that does not tell its size, tqdm would draw nothing. shutil assumes a size.
    columns, rows = shutil.get_terminal_size()
    with tqdm(
        total=total, bar_format=layout, ncols=columns - 1, nrows=rows, disable=None, leave=False
    ) as bar:

        def redraw() -> None:
            while not finished.wait(REDRAW_INTERVAL):
                bar.refresh()

        clock = threading.Thread(target=redraw, daemon=True)
        clock.start()
        try:
            yield bar
        finally:
            finished.set()
            clock.join()
