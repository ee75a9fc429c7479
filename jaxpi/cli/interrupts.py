"""End at once on Ctrl-C.

Python raises KeyboardInterrupt wherever the program happens to be. In a garbage-collection
callback, and JAX has one, it is printed and then dropped. So the handler raises nothing: it clears
away what is half written, and ends the process itself.
"""

import contextlib
import os
import shutil
import signal
import sys
import tempfile
from typing import NoReturn

from jaxpi.base import destinations

INTERRUPTED = 130

_scratch_folders: list[str] = []


def end_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        # A job that was started in the background is meant to ignore the keyboard.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupted)
    # With every library's temporary files in one folder, they can go without unwinding.
    with contextlib.suppress(OSError):
        _scratch_folders.append(tempfile.mkdtemp(prefix="jaxpi-"))
        tempfile.tempdir = _scratch_folders[0]


def end(status: int) -> NoReturn:
    """Leave now. During Python's slow teardown, Ctrl-C would seem to stop a finished run."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    workers = getattr(sys.modules.get("multiprocessing"), "active_children", lambda: ())()
    with contextlib.suppress(OSError):
        for path in list(destinations.unfinished):
            path.unlink(missing_ok=True)
    for folder in _scratch_folders:
        shutil.rmtree(folder, ignore_errors=True)
    if workers and status != INTERRUPTED:
        # A pool of workers gives back its semaphores only in an orderly exit.
        sys.exit(status)
    for worker in workers:
        worker.terminate()
    os._exit(status)


def _interrupted(*_: object) -> NoReturn:
    with contextlib.suppress(OSError):
        os.write(2, b"jaxpi: interrupted\n")
    end(INTERRUPTED)
