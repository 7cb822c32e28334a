"""The noise level against time: slow changes, steps and bursts."""

import numpy as np
from scipy import ndimage

from jaxdet.recordings.smoothing import noise_ceiling, running_median, triangular_means

_FEWEST = 6.0  # independent samples in the shortest average
_AGREE, _DISAGREE = 1.0, 2.5  # log likelihood ratios between two averages: about 2.4σ and 3.8σ
_BURST_CHANCE = 1e-4
_BURST_RATIO = 2.5  # lines that beat against each other reach twice their mean power
_LONGEST_BURST = 1 / 16  # of the record; what lasts longer is a line


def local_variance(power: np.ndarray, valid: np.ndarray, independent: float) -> np.ndarray:
    """The mean of `power` around each sample, over as long a time as it stays the same.

    Each average gives way to one twice as long until the two differ by more than chance.

    Args:
        power: |noise|².
        valid: False in gaps.
        independent: how much of an independent sample each one is worth.
    """
    shortest = min(_FEWEST / independent / 1.5, len(power) / 4)
    means = (m[1:] for m in triangular_means(power, valid, 2 * len(power)) if m[0] >= shortest)
    variance, worth = next(means)
    trust = np.ones(len(power))
    for longer, longer_worth in means:
        ratio = np.maximum(variance, 1e-300) / np.maximum(longer, 1e-300)
        contrast = independent * worth * (ratio - 1 - np.log(ratio))
        trust = np.clip((_DISAGREE - contrast) / (_DISAGREE - _AGREE), 0, trust)
        variance = variance + trust * (longer - variance)
        worth = worth + trust * (longer_worth - worth)
    return variance


def burst_factor(y: np.ndarray, lines: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How many times the noise variance must grow to explain short bursts inside the band.

    Args:
        y: the band, with noise of variance 1/`weights`.
        lines: the narrow features of y. Their lasting power is expected, however loud.
        weights: zero in gaps.
    """
    valid, longest = weights > 0, _LONGEST_BURST * len(y)
    expected = 1 + weights * running_median(abs(lines) ** 2, valid, 2 * longest)
    power, excess = weights * abs(y) ** 2 / expected, np.zeros(len(y))
    for reach in (2**n for n in range(max(int(np.log2(longest / 2)), 1))):
        # What shorter averages have explained must not spread to its quiet neighbours.
        *_, (_, ratio, worth) = triangular_means(power / (1 + excess), valid, reach)
        loud = ratio > max(noise_ceiling(worth.max(), _BURST_CHANCE), _BURST_RATIO)
        excess += ndimage.maximum_filter1d(np.where(loud, ratio - 1, 0), reach | 1)
    return 1 + excess * expected
