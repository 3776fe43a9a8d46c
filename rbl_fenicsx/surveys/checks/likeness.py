"""How much readings resemble a model's, whatever its level, and however far single ones are off."""

import numpy as np

from rbl_fenicsx.arrays import Array

CLEARLY = 0.4  # an explanation is believed if it leaves this share of the mismatch


def level(voltages: Array, model: Array) -> float:
    """Return the typical ratio, from the larger half of the readings."""
    large = np.abs(model) >= np.median(np.abs(model))
    return float(np.median(voltages[large] / np.where(model[large] == 0, np.inf, model[large])))


def mismatch(voltages: Array, model: Array) -> float:
    """Return about the mean relative difference from the scaled model. No reading adds more than 2."""
    scaled = level(voltages, model) * model
    sizes = np.abs(voltages) + np.abs(scaled) + np.median(np.abs(voltages))
    return float(np.mean(2 * np.abs(voltages - scaled) / np.where(sizes > 0, sizes, 1.0)))
