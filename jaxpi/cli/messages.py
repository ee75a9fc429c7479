"""What a command tells the user, on standard error so that the results stay clean."""

import shutil
import sys
import textwrap
from collections.abc import Iterable


def say(message: str) -> None:
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False)
        message = "\n".join(map(wrapper.fill, message.split("\n")))
    print(message, file=sys.stderr)


def caution(message: object) -> None:
    say(f"jaxpi: warning: {message}")


def listed(names: Iterable[object]) -> str:
    return ", ".join(map(str, names)) or "none"
