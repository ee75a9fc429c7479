"""Every point of a discrete space, made only when it is asked for."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from jaxpi.space.space import Entries, Space
from jaxpi.tables.lazy_rows import LazyRows

_MOST_POINTS_A_PROCESS = 10**10
_CHUNK = 32_768


@dataclass(frozen=True, eq=False)
class Listing(LazyRows):
    """Until it is `settled`, it counts the points that break a rule, but does not fetch them."""

    space: Space
    obeys_rules: bool

    def fetch(self) -> pd.DataFrame:
        points = self.space.at(self.index)
        return self.space.table(points if self.obeys_rules else points[self.space.allows(points)])

    def settled(self) -> Self:
        if self.obeys_rules:
            return self
        parts = np.split(self.index, range(_CHUNK, len(self), _CHUNK))
        kept = [index[self.space.allows(self.space.at(index))] for index in parts]
        return dataclasses.replace(self, positions=np.concatenate(kept), obeys_rules=True)


def listing_of(entries: Entries, process: int = 0, processes: int = 1) -> Listing:
    """One process's share of the space."""
    space = Space(entries)
    size, instead = math.prod(space.counts), "jaxpi.Campaign searches a space without listing it."
    endless = [
        name for name, count in zip(space.inputs, space.counts, strict=True) if count == math.inf
    ]
    if endless:
        raise ValueError(
            f"The space cannot be listed, since {endless[0]!r} is continuous or nearly so. Give it "
            f"a coarse step, or use a campaign: {instead}"
        )
    if size > _MOST_POINTS_A_PROCESS * processes:
        raise ValueError(
            f"The space has {float(size):.2g} points, too many to screen one by one. Take longer "
            f"steps, or use a campaign: {instead}"
        )
    share = range(int(size) * process // processes, int(size) * (process + 1) // processes)
    return Listing(share, space, obeys_rules=not space.rules)
