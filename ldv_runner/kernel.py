"""Run one notebook through papermill, on the interpreter that runs ldv.

Papermill would look up a kernel by name, and the user's "python3" kernel may belong to another
environment. So it is given a kernel manager of our own, which starts this interpreter, either
afresh or as a copy of a `template` process. The executed notebook is then cleared of times and
random identifiers, so that the same results give the same file.
"""

import logging
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner
from jupyter_core.utils import ensure_event_loop

from ldv.support.workspace import OUT_VARIABLE, PACKAGE
from ldv_runner import template

NOTEBOOK_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
LONGEST_SOCKET_PATH = 100  # bytes; systems allow 103 or 107, and Jupyter adds a number


class NotebookFailed(RuntimeError):
    """A notebook raised; the message names it, the cell and the error."""

    refusal: str | None = None  # the error's own words, if it was a ValueError


def _repeatable_text(notebook: nbformat.NotebookNode) -> str:
    """The notebook as JSON, without the times, paths and identifiers that vary between runs."""
    notebook.metadata = nbformat.from_dict(NOTEBOOK_METADATA)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata.pop("papermill", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        for output in cell.get("outputs", []):  # a widget's id is new at every run
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    return nbformat.writes(notebook) + "\n"


class Kernels:
    """Runs about `expected` notebooks, and can stop all of them at once."""

    def __init__(self, expected: int = 1) -> None:
        logging.getLogger("papermill").setLevel(logging.CRITICAL)  # failures are reported once
        self.running: set[AsyncKernelManager] = set()
        self.environment = os.environ | {
            # The notebooks run side by side and fill the cores, so BLAS needs no threads.
            "OPENBLAS_NUM_THREADS": "1",
            # With a back end of the user's choice, the figures would not appear in the notebook.
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        }
        # Outside site-packages, a kernel might not find this ldv, or might find another one.
        if not PACKAGE.parent.name.endswith("-packages"):
            paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")]
            self.environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        self.template = template.Template(self.environment)
        self.forks = template.AVAILABLE and expected >= template.PAYS_FROM

    def _manager(self, scratch: str, variables: dict[str, str]) -> type[AsyncKernelManager]:
        """A manager for a kernel that works in `scratch`, with further environment variables.

        Papermill takes a class and makes the instance itself, so the settings are built in here.
        """
        launcher = [sys.executable, "-m", "ipykernel_launcher"]
        arguments = ["-f", "{connection_file}", "--HistoryManager.enabled=False"]
        kernels, sockets = self, Path(scratch) / "k"

        class Forking(LocalProvisioner):
            """Gets the kernel's process from the template, in place of starting a new one."""

            async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
                copy = kernels.template.fork(scratch, cmd[len(launcher) :], variables)
                self.process, self.pid = copy, copy.pid
                return self.connection_info

        class Manager(AsyncKernelManager):
            kernel_spec = KernelSpec(argv=launcher + arguments, language="python")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                # Two kernels that start at once may pick the same free port, which cannot happen
                # with socket files. Where those are not possible, Jupyter uses local ports.
                if os.name == "posix" and len(bytes(sockets)) <= LONGEST_SOCKET_PATH:
                    self.transport, self.ip = "ipc", str(sockets)
                if kernels.forks:
                    self.provisioner = Forking(kernel_spec=self.kernel_spec, parent=self)
                options |= {"env": kernels.environment | variables, "cwd": scratch}
                # A cell's messages arrive in the notebook, so stderr holds only Jupyter's log.
                await super().start_kernel(stderr=subprocess.DEVNULL, **options)
                kernels.running.add(self)

        return Manager

    def close(self) -> None:
        self.template.close()

    def stop(self) -> None:
        """End every kernel that still runs, which makes its call of `run` fail."""
        for manager in list(self.running):
            process = getattr(manager.provisioner, "process", None)
            if process is not None and process.poll() is None:
                with suppress(OSError):
                    process.send_signal(signal.SIGTERM)

    def run(self, name: str, text: str, parameters: dict[str, Any], out: Path) -> str:
        """Execute the notebook held in `text`, which writes below `out`.

        Return it with its outputs, free of times and paths.
        """
        with tempfile.TemporaryDirectory(prefix="ldv-") as scratch:
            source = Path(scratch) / "source.ipynb"
            source.write_text(text, encoding="utf-8")
            try:
                notebook = papermill.execute_notebook(
                    source,
                    None,
                    parameters,
                    kernel_name="python3",
                    language="python",
                    progress_bar=False,
                    kernel_manager_class=self._manager(scratch, {OUT_VARIABLE: str(out)}),
                    shutdown_kernel="immediate",
                    record_timing=False,
                    store_widget_state=False,
                    coalesce_streams=True,
                )
            except papermill.PapermillExecutionError as error:
                first_line = error.source.strip().partition("\n")[0]
                words = " ".join(str(error.evalue).split())
                failure = NotebookFailed(
                    f"{name}, cell [{error.exec_count}] ({first_line:.60}): {error.ename}: {words}"
                )
                failure.refusal = words if error.ename == "ValueError" else None
                raise failure from None
            except RuntimeError as error:  # the kernel died, or did not start
                raise NotebookFailed(f"{name}: {error}") from None
            finally:  # Jupyter opens a loop for each thread, and leaves it open
                if not (loop := ensure_event_loop()).is_running():
                    loop.close()
        return _repeatable_text(notebook)
