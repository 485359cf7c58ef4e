"""Start kernels as copies of one process that has already done the slow imports.

Importing takes longer than most notebooks run. A copy shares no state with the other copies.
Only Linux can safely fork a process with these libraries loaded; elsewhere kernels start afresh.

Both sides are in this module. In the runner, which is called the owner here, `Template` starts the
module as a program. There `_serve` does the imports, and then forks once for each line of JSON that
the owner sends. It answers with the new kernel's process id, which the owner wraps in a `Copy`.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module

import psutil
import xarray as xr

AVAILABLE = sys.platform == "linux"
# The template imports more than any one notebook needs, so it pays only for this many or more.
PAYS_FROM = 4
PRELOADED = (
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "ldv",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "matplotlib.pyplot",
    "scipy.signal",
    "scipy.stats",
    "sympy",
)


class Copy(psutil.Process):
    """A forked kernel, with what Jupyter uses of `subprocess.Popen`."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        """None while it runs. It is not our child, so its true exit status is unknown."""
        return None if self.is_running() else 0

    def send_signal(self, sig: int) -> None:
        with suppress(psutil.NoSuchProcess):
            super().send_signal(sig)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


class Template:
    """The process to copy. It starts when first needed, and ends with its owner at the latest."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment = environment
        self.process: subprocess.Popen[bytes] | None = None
        self.turn = threading.Lock()

    def fork(self, folder: str, arguments: list[str], variables: dict[str, str]) -> Copy:
        """A new kernel that works in `folder`, with these arguments and further variables."""
        request = json.dumps([folder, arguments, variables])
        with self.turn:
            self.process = self.process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=self.environment,
                start_new_session=True,  # Ctrl-C is for the owner to handle
            )
            assert self.process.stdin and self.process.stdout
            try:
                self.process.stdin.write(request.encode() + b"\n")
                return Copy(int(self.process.stdout.readline()))
            except (BrokenPipeError, ValueError, psutil.NoSuchProcess):
                raise RuntimeError(
                    f"no kernel starts; to see why, run {sys.executable} -m {__name__}"
                ) from None

    def close(self) -> None:
        """Close the template's input, at which it ends its kernels and then itself."""
        if self.process:
            self.process.communicate()
            self.process = None


def _become_kernel(folder: str, arguments: list[str], variables: dict[str, str]) -> None:
    """Turn a fresh fork of the template into a Jupyter kernel, and run until it is shut down."""
    from ipykernel.kernelapp import IPKernelApp

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    # Standard input and output connect the template to its owner; a kernel must not use them.
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    os.chdir(folder)
    os.environ.update(variables)
    IPKernelApp.launch_instance([*arguments, f"--IPKernelApp.parent_handle={os.getppid()}"])


def _serve() -> None:
    """Answer each request on standard input with the process id of a new kernel."""
    for name in PRELOADED:
        import_module(name)
    # Xarray imports more, such as Dask, when it first writes a file.
    xr.Dataset({"x": 0.0}).to_netcdf(engine="h5netcdf")
    # Forks share memory until they write to it, and a garbage collection writes to every object.
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # a kernel that has ended leaves no zombie
    for request in sys.stdin:
        pid = os.fork()
        if pid == 0:  # this is the new copy
            try:
                _become_kernel(*json.loads(request))
            finally:
                os._exit(0)
        print(pid, flush=True)
    # The input has ended, so the owner has finished or was killed. No kernel may outlive it.
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            child.kill()


if __name__ == "__main__":
    _serve()
    os._exit(0)  # unloading the libraries would take half a second
