"""`jaxpi example`: the tutorial's invented lab sheet."""

from importlib import resources
from pathlib import Path

from jaxpi.cli.messages import say
from jaxpi.cli.options import Seeded

_FILES = ("coatings.csv", "coatings-results.csv")


def run(options: Seeded) -> None:
    for name in _FILES:
        if Path(name).exists():
            raise ValueError(f"{name} is here already. Move it, or use an empty folder.")
    for name in _FILES:
        content = (resources.files("jaxpi.cli") / "example_files" / name).read_bytes()
        Path(name).write_bytes(content)
    say(f"Wrote {' and '.join(_FILES)}. Every number in them is invented.")
