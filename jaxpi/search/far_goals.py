"""Notice a goal so far from every result that it cannot steer a search.

Candidates are then ranked by their spread alone, and do about as well as random ones.
"""

import pandas as pd

from jaxpi.acquisition.goals import checked_bounds
from jaxpi.base.wording import name_range
from jaxpi.search.aim import Aim

_FEWEST_RESULTS, _GAP_IN_RANGES = 8, 10


def far_goals(aim: Aim, y: pd.DataFrame) -> list[str]:
    """A sentence for each such goal. An output that never varies is left to `flat_outputs`."""
    sentences = []
    for name, ends in (aim.goals or {}).items():
        low, high = map(float, checked_bounds(name, ends))
        least, most = float(y[name].min()), float(y[name].max())
        is_far = max(low - most, least - high) > _GAP_IN_RANGES * (most - least) > 0
        if is_far and y[name].count() >= _FEWEST_RESULTS:
            end, verb = (low, "maximize") if low > most else (high, "minimize")
            sentences.append(
                f"The goal on {name!r} is to reach {end:g}, but its results run "
                f"{name_range(least, most)}. Check that both are in one unit. A goal so far off "
                f"can hardly guide the search: {verb} {name!r} instead, until it is nearer."
            )
    return sentences
