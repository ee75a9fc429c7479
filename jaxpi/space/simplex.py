"""Amounts that have a fixed sum, each within limits, of which only so many may be above zero."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12
_MOST_STATES = 1 << 22


class _Choice(NamedTuple):
    """How to go from one part's state to the next's. A state is (parts left, amount left), flat.

    Attributes:
        with_part: In how many of a state's completions this part is present. They come first.
        shift: From a completion's number to its number among all the next states' completions. For
            each state, one for those without the part and then one for those with it.
        before: How many completions the next states before each one have.
    """

    with_part: np.ndarray
    shift: np.ndarray
    before: np.ndarray


@dataclass(frozen=True, eq=False)
class Simplex:
    """If it is `whole`, the amounts are whole numbers of steps."""

    low: np.ndarray
    high: np.ndarray
    total: float
    most_present: int
    whole: bool

    def problem(self) -> str | None:
        """Why no amounts are possible, if none are."""
        if np.count_nonzero(self.low) > self.most_present:
            return f"more than at_most={self.most_present} parts have a lower limit above 0"
        if self.low.sum() > self.total * (1 + _ROUNDING):
            return "the lower limits add up to more than the total"
        if not self._reaches(self._chosen(self.high[None], self.most_present)).all():
            few = f" of at_most={self.most_present} parts" * (self.most_present < len(self.low))
            return f"the upper limits{few} add up to less than the total"
        return None

    def sample(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        """Half have as many parts as they may. The rest have fewer, to cover edges and corners."""
        fewer = rng.integers(max(1, int(np.count_nonzero(self.low))), self.most_present + 1, rows)
        present = np.where(rng.random(rows) < 0.5, fewer, self.most_present)
        chosen = self._chosen(rng.random((rows, len(self.low))), present)
        # Where the parts drawn cannot make up the total, take more, and then the larger ones.
        for chance in (1, 0.7, 0.4, 0.1, 0):
            short = ~self._reaches(chosen)
            luck = chance * rng.random(chosen[short].shape) + (1 - chance) * self.high / self.total
            chosen[short] = self._chosen(luck, self.most_present)
        amounts = self._filled(np.where(chosen, rng.exponential(size=chosen.shape) + 1e-9, 0))
        return self._rounded(amounts) if self.whole else amounts

    def nudged(self, amounts: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        """Pour about `size` of the total from one part into another, or swap two parts."""
        amounts, rows = amounts.copy(), np.arange(len(amounts))
        giver = np.argmax(rng.random(amounts.shape) * (amounts > self.low), axis=1)
        spare = amounts[rows, giver] - self.low[giver]
        full = np.count_nonzero(amounts, axis=1) >= self.most_present
        may_swap = (self.low[giver] == 0) & (rng.random(len(rows)) < 0.3)
        swaps = may_swap[:, None] & (self.high[None] >= spare[:, None])
        takers = (amounts < self.high) & ((amounts > 0) | ~full[:, None] | swaps)
        takers[rows, giver] = False
        taker = np.argmax((1 + rng.random(amounts.shape)) * takers, axis=1)
        poured = np.abs(rng.standard_normal(len(rows))) * size * self.total
        poured = np.ceil(poured) if self.whole else poured
        poured[full & (amounts[rows, taker] == 0)] = np.inf
        room = self.high[taker] - amounts[rows, taker]
        poured = np.minimum(poured, np.minimum(spare, room)) * takers.any(axis=1)
        amounts[rows, giver] -= poured
        amounts[rows, taker] += poured
        return np.clip(amounts, self.low, self.high)

    @property
    def count(self) -> float:
        """How many sets of amounts there are: infinite if they cannot be counted."""
        if not self.whole or self._states * len(self.low) > _MOST_STATES:
            return np.inf
        return self._counted[0]

    def fill(self, amounts: np.ndarray, index: np.ndarray) -> None:
        """Write the amounts with these numbers. The first part falls from its most, and so on."""
        left = np.arange(self._states) % (self.total + 1.0)
        state, had = np.array([self._states - 1]), left[-1:]
        for amount, choice in zip(amounts.T, self._counted[1], strict=True):
            present = index < choice.with_part.take(state)
            index = index + choice.shift.take(2 * state + present)
            # In a run of numbers, the first parts seldom change.
            ends = np.searchsorted(choice.before, [index.min(), index.max()], "right") - 1
            same = ends[0] == ends[1]
            state = ends[:1] if same else np.searchsorted(choice.before, index, "right") - 1
            index -= choice.before.take(state)
            has = left.take(state)
            np.subtract(had, has, out=amount)
            had = has

    @property
    def _is_sparse(self) -> bool:
        return self.most_present < min(len(self.low), self.total)

    @property
    def _states(self) -> int:
        return (self.most_present + 1 if self._is_sparse else 1) * (int(self.total) + 1)

    @functools.cached_property
    def _counted(self) -> tuple[float, list[_Choice]]:
        """Count each state's completions, from the last part back. Floats are exact below 2**53."""
        width, state = int(self.total) + 1, np.arange(self._states)
        left = state % width
        # With the part present, the next state is in the row that has one part fewer left.
        row = state - left - width * self._is_sparse
        ways, choices = (left == 0).astype(float), []
        for part in reversed(range(len(self.low))):
            low, high = int(self.low[part]), int(self.high[part])
            before = np.concatenate([[0], np.cumsum(ways)])
            least, most = np.maximum(left - high, 0), left - max(low, 1)
            possible = (row >= 0) & (least <= most)
            first, end = (before[np.where(possible, row + at, 0)] for at in (least, most + 1))
            shift = np.column_stack([before[:-1] - (end - first), first]).ravel()
            tables = (
                np.clip(table, -(2.0**62), 2.0**62).astype(np.int64)
                for table in (end - first, shift, before)
            )
            choices.append(_Choice(*tables))
            # Counts for amounts that the earlier parts cannot leave would only risk overflow.
            spent = self.total - left
            reachable = (self.low[:part].sum() <= spent) & (spent <= self.high[:part].sum())
            ways = np.where(reachable, end - first + (low == 0) * ways, 0)
        return float(ways[-1]), choices[::-1]

    def _chosen(self, preference: np.ndarray, present: int | np.ndarray) -> np.ndarray:
        """The parts that must be there, and then the most preferred, up to so many."""
        preference = np.where(self.low > 0, np.inf, np.where(self.high > 0, preference, -np.inf))
        rank = np.argsort(np.argsort(-preference, axis=1), axis=1)
        return rank < np.reshape(present, (-1, 1))

    def _reaches(self, chosen: np.ndarray) -> np.ndarray:
        return (chosen * self.high).sum(axis=1) >= self.total * (1 - _ROUNDING)

    def _filled(self, shares: np.ndarray) -> np.ndarray:
        """Share out what the lower limits leave. What overflows one part goes to the others."""
        room, spare = self.high - self.low, max(self.total - self.low.sum(), 0)
        full = np.zeros(shares.shape, bool)
        while True:
            open_shares = np.where(full, 0, shares)
            rest = np.maximum(spare - (full * room).sum(axis=1, keepdims=True), 0)
            extra = rest * (
                open_shares / np.maximum(open_shares.sum(axis=1, keepdims=True), 1e-300)
            )
            if not (over := extra > room).any():
                return np.where(full, self.high, np.minimum(self.low + extra, self.high))
            full |= over

    def _rounded(self, amounts: np.ndarray) -> np.ndarray:
        """Round down, and give the steps that are left to the largest remainders."""
        whole = np.floor(amounts)
        rank = np.argsort(np.argsort(whole - amounts, axis=1), axis=1)
        return whole + (rank < self.total - whole.sum(axis=1, keepdims=True))
