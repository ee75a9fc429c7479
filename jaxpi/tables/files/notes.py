"""The record of all that was skipped in a file, or read as something other than what it says."""

from collections.abc import Hashable, Sequence

from jaxpi.base.wording import MOST_ROWS_NAMED, name_rows


class Notes:
    """Sentences, each given once however many chunks or passes over the file raise it."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], dict[Hashable, tuple[int, list[Hashable]]]] = {}
        self._told: set[tuple[str, str]] = set()

    def add(self, sentence: str) -> None:
        self._rows.setdefault((sentence, ""), {})

    def add_rows(self, what: str, rows: Sequence[Hashable], advice: str = "") -> None:
        """Note that `what` holds in these rows of one chunk. It may leave room for a {count}."""
        if len(rows):
            chunks = self._rows.setdefault((what, advice), {})
            chunks[rows[0]] = (len(rows), list(rows[:MOST_ROWS_NAMED]))

    def take(self) -> list[str]:
        """The sentences that have not been taken before."""
        sentences = []
        for (what, advice), chunks in self._rows.items():
            if (what, advice) not in self._told:
                first = [row for _, rows in chunks.values() for row in rows]
                count = sum(count for count, _ in chunks.values())
                where = f" ({name_rows(first, count)}). {advice}" if chunks else ""
                sentences.append((what.replace("{count}", f"{count:,}") + where).strip())
        self._told.update(self._rows)
        return sentences
