"""When a loud line is on. The model's amplitude is constant, so a track would chase the noise."""

import numpy as np

from jaxdet.recordings.conditioning import Conditioned
from jaxdet.recordings.smoothing import triangular_means, widen

_WINDOW = 1 / 64  # of the record, over which the line's power is measured
_ON_QUANTILE = 0.95
# In a quarter of a coherence time: what a path finds in noise alone, and a line that is plainly on.
_OFF_SNR, _ON_SNR = 2.0, 100.0
_LEAST_OFF = 0.05  # of the record


def heard(data: Conditioned, path: np.ndarray, coherence: float) -> np.ndarray:
    """False in gaps, and where the line on `path` (Hz) is plainly off.

    Args:
        coherence: the line's coherence time in seconds.
    """
    valid, n = data.weights > 0, len(path)
    still = data.weights * data.y * np.exp(-2j * np.pi * np.cumsum(path - data.center) / data.rate)

    def mean(values: np.ndarray, reach: float) -> tuple[np.ndarray, float]:
        *_, (_, means, worth) = triangular_means(values, valid, reach)
        return means, worth.max()

    short = min(coherence * data.rate / 4, _WINDOW * n)
    (real, worth), (imag, _) = mean(still.real, short), mean(still.imag, short)
    weights = mean(data.weights, short)[0]
    snr = worth * (real**2 + imag**2) / np.maximum(weights, 1e-300) - 1
    snr, weights = mean(snr, _WINDOW * n)[0], mean(weights, _WINDOW * n)[0]
    expected = weights * np.quantile(snr[valid] / weights[valid], _ON_QUANTILE)
    off = valid & (snr < _OFF_SNR) & (expected > _ON_SNR)
    if off.mean() < _LEAST_OFF:
        return valid
    on = valid & ~widen(off, 2 * _WINDOW * n)
    return on if on.mean() > _WINDOW else valid
