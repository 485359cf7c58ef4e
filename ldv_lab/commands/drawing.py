"""Draw a batch's diagnostic figures on the other cores, while the next files are analysed.

A figure takes about ten times as long as the analysis of a short file, and matplotlib does not run
in parallel threads. So the figures go to processes. That pays only on Linux, where a process starts
as a copy of this one and need not import everything again.
"""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

from ldv.support.parallel import workers
from ldv_lab.lab.one_signal import Analysis
from ldv_lab.plots.results import FolderWriter

FEWEST_SIGNALS = 5  # with fewer, starting the processes costs what they save
MOST_SAMPLES = 10**6  # a longer record is drawn here, since sending it would double its memory


def _ignore_interrupts() -> None:
    """Leave Ctrl-C to the main process, which lets the figures under way finish."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _draw(writer: FolderWriter, analyses: list[Analysis], file_number: int) -> list[Path]:
    """Draw with this process's own copy of the `writer`, and return the new figures' paths."""
    writer.draw_diagnostics(analyses, file_number)
    return writer.drawn[-len(analyses) :]


class DrawingQueue:
    """Draws for a `writer`. Make it before starting any thread, which a copy would not inherit."""

    def __init__(self, writer: FolderWriter, n_signals: int) -> None:
        self.writer = writer
        self.pending: deque[Future[list[Path]]] = deque()
        self.pool = None
        if sys.platform == "linux" and workers() > 1 and n_signals >= FEWEST_SIGNALS:
            import_module("ldv_lab.plots.diagnostic")  # once, for all the copies
            context = multiprocessing.get_context("fork")
            self.pool = ProcessPoolExecutor(workers(), context, _ignore_interrupts)
            self.pool.submit(workers).result()  # the first task starts the processes

    def add(self, analyses: Sequence[Analysis], file_number: int) -> None:
        """Have the figures of one signal drawn. It may raise the fault of an earlier figure."""
        if not (self.pool and analyses) or len(analyses[0].recording.signal.values) > MOST_SAMPLES:
            self.writer.draw_diagnostics(analyses, file_number)
            return
        self.pending.append(self.pool.submit(_draw, self.writer, list(analyses), file_number))
        if len(self.pending) > 2 * workers():  # each one that waits holds its samples in memory
            self.wait_for_one()

    def wait_for_one(self) -> None:
        """Wait for the oldest of the `pending` signals. Raises if its figures were not written."""
        self.writer.drawn += self.pending.popleft().result()

    def close(self) -> None:
        """End the processes."""
        if self.pool:
            self.pool.shutdown()
