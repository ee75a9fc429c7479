"""The `jaxpi` command: run a subcommand, and turn a user's mistake into one line."""

import contextlib
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from jaxpi.cli.arguments import build_parser

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), _terminating_as_interrupt():
            warnings.showwarning = _show_warning
            # Imported late, so that --help does not wait for JAX.
            importlib.import_module(f"jaxpi.cli.{options.command}").run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("jaxpi: interrupted")
        return INTERRUPTED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        cause = str(error) or type(error).__name__
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        say(f"jaxpi: error: {cause}")
        return 1
    return 0


def run_and_exit() -> None:
    status = main()
    if status == INTERRUPTED:
        # A compilation may still be running on XLA's threads, and would crash an orderly exit.
        os._exit(status)
    sys.exit(status)


@contextlib.contextmanager
def _terminating_as_interrupt() -> Iterator[None]:
    """Unwind on SIGTERM too, which removes a half-written output file."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"jaxpi: warning: {message}")


def say(message: str) -> None:
    """Tell the user something, on standard error so that the results stay clean."""
    print(message, file=sys.stderr)
