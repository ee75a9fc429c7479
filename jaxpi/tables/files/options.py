"""How to read a file, and how to tell the user to change that."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

BLANK, PENDING = "blank", "pending"


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about a file. Whatever is None is detected.

    Attributes:
        read_as: What cells stand for, by (column, text). A column of None is any column.
        as_flags: Whether advice names the command line's flags or `read_table`'s keywords.
    """

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    read_as: Mapping[tuple[str | None, str], str] = field(default_factory=dict)
    as_flags: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ","; got {self.decimal!r}.')

    def option(self, name: str, value: str | None = None) -> str:
        """An option as the user would type it."""
        if self.as_flags:
            return f"--{name}" if value is None else f"--{name} {shlex.quote(value)}"
        return f"{name}=" if value is None else f"{name}={value!r}"

    def read_as_option(self, meanings: Mapping[str, str]) -> str:
        if not self.as_flags:
            return f"read_as={dict(meanings)!r}"
        # A separate argument that starts with a dash would be taken for another flag.
        return " ".join(
            f"--read-as{'=' if text.startswith('-') else ' '}{shlex.quote(f'{text}={meaning}')}"
            for text, meaning in meanings.items()
        )

    def as_labels_option(self, column: str) -> str:
        return self.option("categorical", column) if self.as_flags else f"text=[{column!r}]"

    def meanings(self, column: str) -> dict[str, str]:
        """What texts stand for in a column. What is said of this column outranks the rest."""
        return {
            text: meaning
            for scope in (None, column)
            for (where, text), meaning in self.read_as.items()
            if where == scope
        }
