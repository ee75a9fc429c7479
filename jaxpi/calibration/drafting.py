"""The calibration for a draft: a few members, and perhaps only some of the outputs."""

import dataclasses

import jax
import numpy as np

from jaxpi.calibration.calibration import Calibration


def for_a_draft(calibration: Calibration, outputs: np.ndarray) -> Calibration:
    """Good enough to order candidates by. `outputs` are in rising order."""
    if calibration.correlation == "jackknife":
        calibration = dataclasses.replace(
            calibration, correlation="bootstrap", jackknife_matrix=None
        )
    if len(outputs) == len(calibration.unit):
        return calibration
    own: Calibration = jax.device_get(calibration)
    pairs = ..., outputs[:, None], outputs
    return dataclasses.replace(
        own,
        offset=own.offset[outputs],
        unit=own.unit[outputs],
        factor=own.factor[outputs],
        training_corr=None if own.training_corr is None else own.training_corr[pairs],
        tempering=own.tempering and own.tempering._replace(floor=own.tempering.floor[pairs]),
        tails=own.tails and own.tails.select(outputs.tolist()),
        output_names=own.output_names and tuple(own.output_names[place] for place in outputs),
        warp=own.warp and own.warp.select(outputs),
        # They go by the size of a region in all the outputs.
        widths=None,
    )
