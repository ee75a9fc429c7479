"""What a campaign warns of, while it does as it was told."""

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.base.wording import name_far_values, name_rows
from jaxpi.exceptions import CampaignWarning
from jaxpi.search.campaign_state import CampaignState
from jaxpi.search.records import Catalogue, Records
from jaxpi.search.selection import lacking_outputs
from jaxpi.tables import cells
from jaxpi.tables.alignment import is_unlabelled
from jaxpi.tables.column import KEEP_NONE
from jaxpi.tables.fill_values import LEAVE_BLANK, column_fills, describe_fills, ending_in_nines
from jaxpi.tables.strays import stray_inputs
from jaxpi.tables.targets import FEWEST_VALUES
from jaxpi.tables.unit_slips import FEWEST_MEASURED, unit_slips

_FEWEST_TO_COMPARE, _TIMES_AS_FAR = 8, 10


def warn_if_stalled(state: CampaignState) -> None:
    told = len(state.records.told)
    lacking = lacking_outputs(
        state.records.results[list(state.aim.outputs)], state.records.replicates()
    )
    if lacking and told >= max(state.n_initial, FEWEST_VALUES):
        counts = " and ".join(f"{name!r} has {count}" for name, count in lacking.items())
        warn(
            f"Proposals are still random after {told} experiments: a model needs each output "
            f"measured in {FEWEST_VALUES} different ones, and {counts}.",
            CampaignWarning,
        )


def warn_of_labelled_objectives(state: CampaignState) -> None:
    """Otherwise the slip would show only once the first experiments had been run."""
    pool = state.records.pool
    for name in state.aim.maximize + state.aim.minimize:
        if isinstance(name, str) and name in pool and cells.is_text(pool[name]):
            text = cells.filled_text(pool[name])
            if not cells.is_numeric(text):
                warn(
                    f"The objective {name!r} is an input that holds labels, such as "
                    f"{text.iloc[0]!r}, and a label cannot be high or low. Name a column of "
                    "numbers instead, such as its cost.",
                    CampaignWarning,
                )


def warn_of_filled_pool(pool: Catalogue) -> None:
    for place in pool.encoding.source_column[ending_in_nines(pool.low, pool.high)]:
        column = pool.encoding.columns[place]
        if column.categories is not None:
            continue
        values = cells.numbers(pool.table.iloc[:, place])
        if found := describe_fills(f"the pool's {column.name!r}", pool.table.index, values):
            warn(f"{found} It is taken as given. {LEAVE_BLANK}", CampaignWarning)


def warn_of_strangers(state: CampaignState, given: pd.DataFrame, changed: Records) -> None:
    """Warn of rows that are kept, but may be mistyped."""
    if state.space is not None:
        outside, whose = state.space.outside(given), "the space"
    else:
        outside, whose = changed.catalogue.encoding.unknown_categories(given), "the pool"
        _warn_of_lost_categories(given, changed.catalogue)
        _warn_of_units(given, changed)
        _warn_of_stray_inputs(given, changed)
    for name, rows in outside.items():
        value = cells.plain(given[name][rows].iloc[0])
        warn(
            f"In {name_rows(given.index[rows].tolist())}, {name!r} has a value outside "
            f"{whose}, such as {value!r}. It is kept; if it is a slip, withdraw it.",
            CampaignWarning,
        )
    for name, rows in (state.space.broken(given) if state.space else {}).items():
        warn(
            f"The space's {name!r} does not allow {name_rows(given.index[rows].tolist())}. What "
            "was told is kept; if it is a slip, withdraw it.",
            CampaignWarning,
        )
    waiting = [label for label in changed.pending.index if label in given.index]
    if waiting and not is_unlabelled(given.index):
        warn(
            f"Still pending: {name_rows(waiting)}, since what was told under that label is not "
            "close to what was proposed. If it was run in its place, cancel the proposal.",
            CampaignWarning,
        )


def _warn_of_lost_categories(given: pd.DataFrame, pool: Catalogue) -> None:
    for column in pool.encoding.used:
        if column.categories and (rows := column.lost_blanks(given[column.name])).any():
            warn(
                f"In {name_rows(given.index[rows].tolist())}, {column.name!r} is blank, as it "
                f"never is in the pool. {KEEP_NONE} It is kept; if it is a slip, withdraw it.",
                CampaignWarning,
            )


def _warn_of_units(given: pd.DataFrame, changed: Records) -> None:
    pool = changed.catalogue
    latest = given if len(given) >= FEWEST_MEASURED else changed.told.iloc[-FEWEST_MEASURED:]
    for sentence in unit_slips(pool.encoding, changed.encoded(latest), pool.nonzero_ends):
        warn(f"{sentence} The rows are kept; if they are wrong, withdraw them.", CampaignWarning)


def _warn_of_stray_inputs(given: pd.DataFrame, changed: Records) -> None:
    """A number may lie outside a pool, as earlier work often does, but seldom far and alone."""
    pool, new = changed.catalogue, changed.encoded(given)
    for stray in stray_inputs(pool.encoding, changed.encoded(changed.told)):
        values, low, high = new[:, stray.column], pool.low[stray.column], pool.high[stray.column]
        rows = np.isin(values, stray.values[stray.far]) & ((values < low) | (values > high))
        if rows.any():
            warn(
                f"{stray.sentence(given.index[rows], values[rows])} It is kept; if it is a slip, "
                "withdraw it.",
                CampaignWarning,
            )


def warn_if_told_again(before: Records, changed: Records) -> None:
    """A cell that is run twice, or a whole sheet told each day, would pass for replicates."""
    old, keys = len(before.told), changed.keys.with_ids(changed.told)
    repeats = old + np.flatnonzero(np.isin(keys[old:], keys[:old]))
    if not len(repeats):
        return
    values = changed.results.to_numpy(float)
    outcomes = np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    earlier = set(zip(keys[:old], outcomes[:old], strict=True))
    if not all((keys[row], outcomes[row]) in earlier for row in repeats):
        return
    # True replicates often agree on a pass, a zero or a count, and so do different experiments.
    own = [row for row in repeats if (keys[outcomes == outcomes[row]] == keys[row]).all()]
    if len(own) > 1 or (values[own] % 1 > 0).any():
        warn(
            f"The results of {name_rows(changed.told.index[repeats].tolist())} are exactly those "
            "told before. They are kept as replicates; if they were only told twice, withdraw "
            "these rows once.",
            CampaignWarning,
        )


def warn_of_extremes(results: pd.DataFrame, labels: pd.Index, changed: Records) -> None:
    """Warn of a new result so far from the rest that it would swamp them in the model."""
    for name, new in results.items():
        values = changed.results[name].dropna().to_numpy(float)
        far = column_fills(values)
        advice = "if it stands for no result, tell it again as NaN, with replace=True"
        if not new.isin(values[far]).any():
            far = np.arange(len(values)) == _lone_extreme(values)
            advice = "if it is a slip, withdraw it"
        if (rows := new.isin(values[far]).to_numpy()).any():
            named, shown = labels[rows].tolist(), new.to_numpy()[rows]
            found = name_far_values(repr(name), named, shown, values[~far])
            warn(f"{found} It is kept; {advice}.", CampaignWarning)


def _lone_extreme(values: np.ndarray) -> int | None:
    """The position of a value that is many times as far from the median as any other."""
    if len(values) <= _FEWEST_TO_COMPARE:
        return None
    distance = np.abs(values - np.median(values))
    (next_farthest, farthest), usual = np.sort(distance)[-2:], np.median(distance)
    # Where the others already span decades, or are mostly the same, a leap is no surprise.
    if usual == 0 or farthest / next_farthest <= max(_TIMES_AS_FAR, next_farthest / usual):
        return None
    return int(distance.argmax())
