"""Local averages of noise power, shared by the estimates over time and over frequency."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, special


def triangular_means(
    values: np.ndarray, valid: np.ndarray, widest: float
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Means of the `valid` values under triangles of half-width 1, 2, 4, ... up to `widest`.

    Only positive terms are added, so a loud value costs its quiet neighbours no precision.

    Yields:
        The half-width, the means, and how many values each mean is worth.
    """
    sums = np.stack([np.where(valid, values, 0), valid])
    half_width = 1
    while half_width <= max(widest, 1):
        worth = 3 * half_width**3 / (2 * half_width**2 + 1)
        yield half_width, sums[0] / np.maximum(sums[1], 1e-300), worth * sums[1]
        wider = 2 * sums
        wider[:, half_width:] += sums[:, :-half_width]
        wider[:, :-half_width] += sums[:, half_width:]
        sums, half_width = wider / 4, 2 * half_width


def noise_ceiling(worth: float, chance: float) -> float:
    """What the mean of `worth` noise powers, each of mean one, exceeds with the given chance."""
    worth = max(worth, 1.0)
    return float(special.gammainccinv(worth, chance)) / worth


def running_median(values: np.ndarray, valid: np.ndarray, width: float) -> np.ndarray:
    """The median of the `width` valid values around each place, interpolated over the others."""
    places = np.flatnonzero(valid)
    stride = max(int(width) // 64, 1)
    places = places[::stride]
    medians = ndimage.median_filter(values[places], int(width / stride) | 1, mode="reflect")
    return np.interp(np.arange(len(values)), places, medians)


def widen(values: np.ndarray, reach: float) -> np.ndarray:
    """The largest value within `reach` places: of a mask, the mask grown on each side."""
    return ndimage.maximum_filter1d(values, 2 * round(reach) + 1)
