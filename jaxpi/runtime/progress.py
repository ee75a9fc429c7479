"""A progress bar on standard error: by default, only on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

Advance = Callable[[int], object]
"""Told how many more are done."""


@contextlib.contextmanager
def progress_bar(progress: bool | None, **options: object) -> Iterator[Advance]:
    if progress is None:
        progress = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    if not progress:
        # Even a hidden bar would be a twentieth of a short `screen`.
        yield lambda done: None
        return
    with tqdm(leave=False, **options) as bar:
        yield bar.update
