"""The `jaxpi` command: run a subcommand, and turn a user's mistake into one line."""

import contextlib
import functools
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from jaxpi.cli import compile_cache, interrupts
from jaxpi.cli.arguments import parse
from jaxpi.cli.messages import caution, say


def main(argv: Sequence[str] | None = None) -> int:
    command, options = parse(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = functools.partial(_show_warning, set())
            # Imported late, so that --help does not wait for JAX.
            importlib.import_module(f"jaxpi.cli.{command}").run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("jaxpi: interrupted")
        return interrupts.INTERRUPTED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        cause = str(error) or type(error).__name__
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        say(f"jaxpi: error: {cause}")
        return 1
    return 0


def run_and_exit() -> NoReturn:
    interrupts.end_on_signals()
    compile_cache.keep_compiled_code()
    # The libraries' objects live for ever, and searching them all for garbage slows the start.
    gc.set_threshold(700, 10, 1000)
    try:
        status = main()
    except SystemExit as usage:
        status = int(usage.code or 0)
    except Exception:
        sys.excepthook(*sys.exc_info())
        status = 1
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    interrupts.end(status)


def _show_warning(
    shown: set[str], message: object, category: object, filename: str, *_: object, **__: object
) -> None:
    if not compile_cache.is_cache_trouble(filename) and str(message) not in shown:
        shown.add(str(message))
        caution(message)
