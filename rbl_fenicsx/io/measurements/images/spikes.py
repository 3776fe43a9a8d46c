"""A camera's hot and dead pixels. Averaging would spread them, after which nothing could name them."""

from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.notices import log

# A spike lies beyond all that its neighbours predict by more than each of these:
DISAGREEMENTS = 6  # times their own disagreement; the peak at a point source reaches about 3
DEVIATIONS = 10  # of the noise
SHARE_OF_RANGE = 0.01  # of the image, which spares the last digit of one without noise


def _spikes(pixels: Array) -> Mask:
    """Each pair of opposite neighbours predicts a pixel by its mean. On a kink one of them is still right."""
    (height, width), padded = pixels.shape, np.pad(pixels, 1, mode="reflect")
    low, high = np.full_like(pixels, np.inf), np.full_like(pixels, -np.inf)
    for i, j in ((0, 0), (0, 1), (0, 2), (1, 0)):
        mean = (padded[i : i + height, j : j + width] + padded[2 - i : 2 - i + height, 2 - j : 2 - j + width]) / 2
        low, high = np.minimum(low, mean), np.maximum(high, mean)
    excess, disagreement = np.maximum(pixels - high, low - pixels), high - low
    judged = np.isfinite(excess)
    if not judged.any():
        return judged
    noise = np.median(disagreement[judged]) / 1.4  # the usual range of four such means
    least = max(DEVIATIONS * noise, SHARE_OF_RANGE * np.ptp(np.percentile(pixels[judged], [1, 99])))
    return excess > np.maximum(DISAGREEMENTS * disagreement, least)


def without_spikes(pixels: Array, path: Path) -> Array:
    with np.errstate(invalid="ignore"):
        spikes = _spikes(pixels)
    places = np.argwhere(spikes)
    if not 0 < len(places) <= max(5, pixels.size / 100):  # more are a texture
        return pixels
    named = "; ".join(f"{pixels[i, j]:.6g} at pixel {j + 1} of row {i + 1}" for i, j in places[:3])
    log.warning(
        f"{path}: single pixels far from all their neighbours were taken to be faulty, {len(places)} of "
        f"{pixels.size}: {named}. If they are true readings, give missing = false in data."
    )
    return np.where(spikes, np.nan, pixels)
