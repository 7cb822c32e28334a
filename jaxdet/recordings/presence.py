"""When a loud line is on. The model's amplitude is constant, so a track would chase the noise."""

import numpy as np

from jaxdet.recordings.conditioning import Conditioned
from jaxdet.recordings.smoothing import triangular_means, widen

_WINDOW = 1 / 64  # of the record, over which the line's power is measured
_ON_QUANTILE = 0.95
_OFF = 0.1  # of the line's power when it is on
_CLEAR = 10.0  # times the noise in a window, for that threshold to be beyond doubt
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
    excess = real**2 + imag**2 - weights / worth
    (excess, long_worth), (gain, _) = mean(excess, _WINDOW * n), mean(weights**2, _WINDOW * n)
    power = excess / np.maximum(gain, 1e-300)
    threshold = _OFF * np.quantile(power[valid], _ON_QUANTILE)
    clear = threshold * np.sqrt(gain * worth * long_worth) > _CLEAR
    off = valid & clear & (power < threshold)
    if off.mean() < _LEAST_OFF:
        return valid
    on = valid & ~widen(off, _WINDOW * n)
    return on if on.mean() > _WINDOW else valid
