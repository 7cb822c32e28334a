"""Separate the narrow features of a spectrum from its noise, across gaps and bursts.

A filter would ring at each gap, burst and end of the record, and so spread a loud line over the
band. A weighted least-squares fit of the line's own bins does not.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from jaxdet.recordings.floor import rough_floor, spectrum, waveform
from jaxdet.recordings.level import local_variance
from jaxdet.recordings.smoothing import noise_ceiling, triangular_means, widen

LINE_REACH = 3.0  # bins of 1/duration on each side that hold a steady line
_CHANCE = 1e-7  # that a bin of noise is taken for a feature
_LEAST_RATIO = 2.0  # to the rough floor, which is not exact
_WIDEST = 64  # bins in the widest average that looks for features
_STEP = 0.1  # each round takes what is within 10 dB of the loudest: the rest may be its leakage
_ROUNDS = 20
_ITERATIONS = 150
_LEEWAY = 10.0  # times the power seen in a bin, as its prior variance
_MOST_FITTED = 0.6  # of the spectrum
# The quietest quarter of the record shares the top weight. A line is something that lasts, so a
# lull, where the gain may have dropped or a passing tone been heard, must not outvote the rest.
_QUIETEST = 0.25
_PRECISION = 1e-14  # the least noise, against the record's power, that is not rounding


class Noise(NamedTuple):
    """A record's noise against time.

    Attributes:
        weights: what each sample is multiplied by: 1/variance, capped, and zero in gaps.
        spread: the variance of each sample after that.
    """

    weights: np.ndarray
    spread: np.ndarray

    def periodogram(self, samples: np.ndarray, size: int) -> tuple[np.ndarray, float]:
        """The power in each bin per unit of weight, and a bin's share of an independent one."""
        power = abs(spectrum(self.weights * samples, size)) ** 2 / self.weights.sum()
        return power, self.spread.sum() ** 2 / (self.spread**2).sum() / size


class Separation(NamedTuple):
    """A record as narrow features plus noise.

    Attributes:
        fitted: the bins that hold features.
        features: their spectrum, zero elsewhere.
        residual: the record less the features.
        noise: the level of the residual.
    """

    fitted: np.ndarray
    features: np.ndarray
    residual: np.ndarray
    noise: Noise


def separate(
    samples: np.ndarray, coverage: np.ndarray, known: np.ndarray, independent: float, width: float
) -> Separation:
    """Find features and the noise level in turn, loudest features first.

    Args:
        samples: a roughly white record.
        coverage: the share of each sample that is data; zero in gaps.
        known: bins to fit whatever they hold, on a grid finer than 1/duration.
        independent: how much of an independent sample each one is worth.
        width: in bins. What is much narrower is a feature; what is wider, the noise floor.
    """
    n, size, valid = len(samples), len(known), coverage > 0
    least = _PRECISION * np.median(abs(samples[valid]) ** 2) + 1e-200

    def noise_of(residual: np.ndarray, fitted: np.ndarray) -> Noise:
        share = independent * max(1 - fitted.mean(), 0.1)
        level = local_variance(coverage * abs(residual) ** 2, valid, share) + least
        capped = np.maximum(level, np.quantile(level[valid], _QUIETEST))
        return Noise(coverage / capped, coverage / capped * (level / capped))

    fitted, features, residual = known, np.zeros(size, complex), samples
    noise, settled = noise_of(samples, fitted), not known.any()
    strength, reach = np.zeros(size), LINE_REACH * size / n
    for _ in range(_ROUNDS):
        if fitted.any():
            # What a bin may hold is bounded by what was seen near it, so that a weak feature
            # cannot take a share of a loud neighbour where gaps make the two hard to tell apart.
            total = noise.weights.sum()
            seen = noise.periodogram(residual, size)[0] * fitted / total
            strength = np.maximum(strength, widen(seen, reach))
            features = _fit(
                samples, noise.weights, fitted, features, _LEEWAY * (1 + strength * total)
            )
            residual = samples - waveform(features)[:n]
            before, noise = noise, noise_of(residual, fitted)
            settled = np.abs(noise.weights - before.weights).sum() < 0.1 * noise.weights.sum()
            if noise.weights.sum() > total / _STEP:
                continue  # the fit was only as exact as the noise then seemed to ask
        found = _standing_out(*noise.periodogram(residual, size), ~fitted, width)
        grown = fitted | widen(found, reach)
        if found.any() and grown.mean() < _MOST_FITTED:
            fitted = grown
        elif settled:
            break
    return Separation(fitted, features, residual, noise)


def _standing_out(power: np.ndarray, worth: float, usable: np.ndarray, width: float) -> np.ndarray:
    """The loudest bins that noise cannot explain, at the finest scale that has any."""
    floor = rough_floor(power, usable, worth, width)
    for _, ratio, bins in triangular_means(power / floor, usable, min(_WIDEST, width / 8)):
        ceiling = max(noise_ceiling(bins.max() * worth, _CHANCE), _LEAST_RATIO)
        loud = usable & (ratio * (bins / bins.max()) > ceiling)
        if loud.any():
            return loud & (ratio * floor >= _STEP * (ratio * floor)[loud].max())
    return np.zeros_like(usable)


def _fit(
    samples: np.ndarray,
    weights: np.ndarray,
    fitted: np.ndarray,
    start: np.ndarray,
    prior: np.ndarray,
) -> np.ndarray:
    """The spectrum on the `fitted` bins that minimises Σ weights |samples - its waveform|².

    Each bin has a Gaussian `prior` of that variance, in units of the noise in a bin.
    """
    n, size, total = len(samples), len(fitted), weights.sum()
    unit = size / np.sqrt(total)  # makes a coefficient's square its signal-to-noise ratio

    def expand(coefficients: np.ndarray) -> np.ndarray:
        full = np.zeros(size, complex)
        full[fitted] = coefficients * unit
        return full

    def project(values: np.ndarray) -> np.ndarray:
        return spectrum(weights * values, size)[fitted] / np.sqrt(total)

    target = project(samples)
    ridge = 1 / prior[fitted]
    normal = LinearOperator(
        (len(target),) * 2, lambda c: project(waveform(expand(c))[:n]) + ridge * c, dtype=complex
    )
    solution, _ = cg(
        normal, target, start[fitted] / unit, rtol=0, atol=np.sqrt(ridge.min()), maxiter=_ITERATIONS
    )
    return expand(solution)
