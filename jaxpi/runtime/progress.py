"""A progress bar on standard error: by default, only on a terminal."""

from tqdm import tqdm


def progress_bar(progress: bool | None, **options: object) -> tqdm:
    return tqdm(disable=None if progress is None else not progress, leave=False, **options)
