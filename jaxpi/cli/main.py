"""The `jaxpi` command: run a subcommand, and turn a user's mistake into one line."""

import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from jaxpi.cli.arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if threading.current_thread() is threading.main_thread():
        # Unwinding removes a half-written output file.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"jaxpi: warning: {message}")  # type: ignore[assignment]
            # Imported late, so that --help does not wait for JAX.
            importlib.import_module(f"jaxpi.cli.{arguments.command}").run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("jaxpi: interrupted")
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename
        cause = f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[attr-defined]
        say(f"jaxpi: error: {cause or type(error).__name__}")
        return 1
    return 0


def say(message: str) -> None:
    """Tell the user something, on standard error so that the results stay clean."""
    print(message, file=sys.stderr)
