"""What a fit warns of in its table, while it trains on it as given."""

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.exceptions import CalibrationWarning, TableWarning
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import describe_fills
from jaxpi.tables.repeats import Repeats
from jaxpi.tables.strays import stray_inputs
from jaxpi.tables.targets import Targets

# With fewer, intervals hold within a few points of their level, and the report is enough.
_MOST_REPEATED = 0.25


def warn_of_slips(
    encoding: Encoding, encoded: np.ndarray, targets: Targets, labels: pd.Index, smooth: bool
) -> None:
    _warn_of_fills(targets, labels)
    _warn_of_outputs_among_inputs(encoding, encoded, targets)
    # Trees go by the order of an input's values, and hardly mind.
    if smooth:
        _warn_of_strays(encoding, encoded, labels)


def warn_of_repeats(repeats: Repeats) -> None:
    if repeats.exact > _MOST_REPEATED:
        warn(
            f"{repeats.exact:.0%} of the rows repeat another row's inputs, so the intervals may be "
            "too narrow for inputs that have not been measured. Give ForestRegressor.fit groups "
            "that keep repeats together; or groups=range(len(X)) if new rows will be repeats too.",
            CalibrationWarning,
        )


def _warn_of_fills(targets: Targets, labels: pd.Index) -> None:
    for output, values in enumerate(targets.values.T):
        if found := describe_fills(f"the output {targets.name(output)!r}", labels, values):
            warn(
                f"{found} It is taken as a measurement. Leave it blank if it stands for no result.",
                TableWarning,
            )


def _warn_of_outputs_among_inputs(
    encoding: Encoding, encoded: np.ndarray, targets: Targets
) -> None:
    outputs = dict(zip(targets.names or (), targets.values.T, strict=False))
    for source, values in zip(encoding.source_column, encoded.T, strict=True):
        name = encoding.columns[source].name
        if (
            isinstance(name, str)
            and name in outputs
            and np.array_equal(values, outputs[name], True)
        ):
            warn(
                f"The output {name!r} is among the inputs too, so the model only copies it, and "
                "will look far better than it is. Drop it from X.",
                TableWarning,
            )


def _warn_of_strays(encoding: Encoding, encoded: np.ndarray, labels: pd.Index) -> None:
    for stray in stray_inputs(encoding, encoded):
        if stray.is_rare_ingredient:
            continue
        warn(
            f"{stray.sentence(labels[stray.far], stray.values[stray.far])} It is taken as given. "
            "Correct it if it is a slip, or leave it blank if it stands for unknown.",
            TableWarning,
        )
