"""Turn a baseband into what the model assumes: white noise of known variance, with weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from jaxdet.recordings.baseband import CLEAN_SHARE, Baseband
from jaxdet.recordings.features import LINE_REACH, Noise, Separation, separate
from jaxdet.recordings.floor import fine_floor, flattening_gain, spectrum, waveform
from jaxdet.recordings.gaps import runs
from jaxdet.recordings.level import burst_factor

Interval = tuple[float, float]

_PADDING = 1.25  # lets a fitted line end where it likes, instead of meeting its own start
_LOUDEST = 1e6  # |line|²/σ² in a sample. More noise than there is is assumed beyond it, for float32
_MOST_KNOWN = 0.9  # of the spectrum; the noise is measured on the rest
_SKIRT = 0.05  # of a line's peak; a steady one leaks a fifth of this beyond `LINE_REACH`
_SKIRT_SLACK = 0.5  # of a skirt's length: the holes in it, and its faint end
_GAP_WEIGHT = 1e-6  # of the mean weight


class Geometry(NamedTuple):
    """What conditioning needs to know beside the samples. Frequencies are in Hz.

    Attributes:
        width: of the band, around the baseband's centre.
        factor: baseband samples to one conditioned sample.
        floor_width: features much narrower than this are lines; wider ones are the noise floor.
        limits: the spectrum of a real recording, beyond which lies its mirror image.
    """

    width: float
    factor: int
    floor_width: float
    limits: Interval | None


class Conditioned(NamedTuple):
    """A band and its margins, with white noise of variance 1/weights.

    Attributes:
        y: the complex samples.
        weights: of mean one, and zero in gaps.
        spread: the variance of the noise in weights · y. It is less than the weight in a lull.
        rate: in Hz.
        center: the frequency, in Hz, that was moved to zero.
        start: the time of the first sample in seconds.
        passed: whether each bin of an even grid from -rate/2 to rate/2 holds data.
        masked: on that grid, the excluded intervals with the skirts of their lines.
        unit: on that grid, the amplitude in the file of a line whose amplitude in y is one.
        noise_rms: on that grid, the amplitude in the file of a line as strong as a sample's noise.
    """

    y: np.ndarray
    weights: np.ndarray
    spread: np.ndarray
    rate: float
    center: float
    start: float
    passed: np.ndarray
    masked: np.ndarray
    unit: np.ndarray
    noise_rms: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """Of the samples, in seconds from the start of the recording."""
        return self.start + np.arange(len(self.y)) / self.rate

    def at(self, values: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """`values` on the grid of `passed`, interpolated at frequencies in Hz."""
        grid = fft.fftshift(fft.fftfreq(len(values)))
        return np.interp((frequency - self.center) / self.rate, grid, values, period=1)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """A record of noise alone, with the same weights and the same masked frequencies."""
        n = len(self.y)
        weighted = rng.normal(size=(n, 2)).view(complex)[:, 0] * np.sqrt(self.spread / 2)
        weighted = waveform(spectrum(weighted, len(self.passed)) * self.passed)[:n]
        return _unweighted(weighted, self.weights)


def condition(
    baseband: Baseband,
    geometry: Geometry,
    excluded: Sequence[Interval] = (),
    protected: Sequence[Interval] = (),
) -> Conditioned:
    """Whiten and weight a band, with the noise measured over the whole of `baseband`.

    Lines outside the band, and everything in the `excluded` intervals, are taken out. The
    `protected` intervals are known to hold a line: they stay, and do not count as noise.
    """
    n, factor = len(baseband.samples), geometry.factor
    size = factor * 2 * fft.next_fast_len(int(_PADDING * n / factor / 2) + 1)
    offsets = fft.fftshift(fft.fftfreq(size, 1 / baseband.rate))
    view = slice((size - size // factor) // 2, (size + size // factor) // 2)
    reach = LINE_REACH * baseband.rate / n

    def bins(intervals: Sequence[Interval], margin: float = 0.0) -> np.ndarray:
        mask = np.zeros(size, bool)
        for low, high in intervals:
            middle, half = (low + high) / 2 - baseband.center, max((high - low) / 2, margin)
            distance = abs(offsets - middle)
            if geometry.limits is None and factor == 1:  # the spectrum is a circle
                distance = np.minimum(distance, abs(baseband.rate - distance))
            mask |= distance <= half
        return mask

    band = bins([(baseband.center - geometry.width / 2, baseband.center + geometry.width / 2)])
    inside = np.ones(size, bool) if geometry.limits is None else bins([geometry.limits])
    masked, sheltered = np.zeros(size, bool), bins(protected, reach)
    masked[view] = bins(excluded, reach)[view]
    known = _fittable(masked, sheltered)

    coverage = _data_share(baseband.coverage)
    scale = np.abs(baseband.samples).max() or 1.0
    gain, independent = flattening_gain(baseband.samples / scale, coverage > 0, band, known)
    flat = waveform(spectrum(baseband.samples / scale, size) * gain)[:n]
    width = geometry.floor_width / baseband.rate * size
    independent *= max(inside.mean(), 0.5)
    samples = _unweighted(flat, coverage)
    parts = separate(samples, coverage, known, independent, width)

    power = abs(spectrum(parts.noise.weights * samples, size)) ** 2
    grown = _with_skirts(masked, parts.fitted & ~sheltered, power, reach / baseband.rate * size)
    if (grown & ~sheltered & ~masked).any():
        masked |= grown & ~sheltered
        parts = separate(samples, coverage, _fittable(masked, sheltered), independent, width)
    removed = masked | _unwanted(parts.fitted & ~masked, band | sheltered)
    passed = inside & ~removed
    white = _whiten(parts, passed, view, width, gain)
    bursts = burst_factor(white.y, white.lines, white.weights)
    if bursts.max() > 1:
        bursts = np.interp(np.arange(n), factor // 2 + factor * np.arange(len(bursts)), bursts)
        noise = Noise(parts.noise.weights / bursts, parts.noise.spread / bursts)
        white = _whiten(parts._replace(noise=noise), passed, view, width, gain)

    typical = white.weights.mean()
    sides = 1 if geometry.limits is None else 2  # a real line is half at its negative frequency
    unit = sides * scale / np.sqrt(typical) / gain[view]
    return Conditioned(
        y=white.y * np.sqrt(typical),
        weights=white.weights / typical,
        spread=white.spread / white.spread.mean(),
        rate=baseband.rate / factor,
        center=baseband.center,
        start=factor // 2 / baseband.rate,
        passed=passed[view],
        masked=masked[view],
        unit=unit * np.sqrt(white.assumed_floor),
        noise_rms=unit * np.sqrt(white.floor),
    )


def _fittable(masked: np.ndarray, sheltered: np.ndarray) -> np.ndarray:
    """As much of the two as leaves some of the spectrum to measure the noise on."""
    choices = (masked | sheltered, masked, np.zeros_like(masked))
    return next(known for known in choices if known.mean() <= _MOST_KNOWN)


def _with_skirts(
    masked: np.ndarray, fitted: np.ndarray, power: np.ndarray, reach: float
) -> np.ndarray:
    """`masked`, grown over the chain of much weaker features that leads away from each side."""
    grown = masked.copy()
    for way in (np.s_[:], np.s_[::-1]):
        patches = np.transpose(runs((fitted & ~masked)[way]))
        for start, stop in np.transpose(runs(masked[way])):
            end, peak = stop, power[way][start:stop].max()
            for first, last in patches[patches[:, 0] >= stop]:
                apart = first - end > reach + _SKIRT_SLACK * (end - stop)
                if apart or power[way][first:last].max() > _SKIRT * peak:
                    break
                end = last
            grown[way][stop : end + round(_SKIRT_SLACK * (end - stop))] = True
    return grown


def _unwanted(features: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The runs of `features` that reach no `wanted` bin."""
    labels, _ = ndimage.label(features)
    return features & ~np.isin(labels, labels[wanted])


def _data_share(coverage: np.ndarray) -> np.ndarray:
    """`coverage`, with zero wherever it is well below its usual value."""
    usual = np.median(coverage[coverage > coverage.max() / 10])
    return np.where(coverage > 0.7 * usual, coverage, 0)


def _unweighted(weighted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.divide(weighted, weights, out=np.zeros_like(weighted), where=weights > 0)


class _White(NamedTuple):
    y: np.ndarray
    lines: np.ndarray
    weights: np.ndarray
    spread: np.ndarray
    floor: np.ndarray
    assumed_floor: np.ndarray


def _whiten(
    parts: Separation, passed: np.ndarray, view: slice, width: float, gain: np.ndarray
) -> _White:
    """The `view` bins as a record of their own.

    The likelihood needs only weights · samples. That product is formed at the high rate, where
    a burst is short, and then decimated, which changes no correlation with a line in the view.
    """
    size, length = len(passed), view.stop - view.start
    factor, noise = size // length, parts.noise
    n = len(noise.weights) // factor
    low_pass = fft.rfft(abs(fft.ifft(np.ones(length), size) * factor) ** 2)
    variances = fft.irfft(fft.rfft(np.stack(noise), size) * low_pass, size)
    weights, spread = np.maximum(variances[:, factor // 2 :: factor][:, :n], 0)
    weights[~noise.weights[: n * factor].reshape(n, factor).any(axis=1)] = 0
    weights[weights < _GAP_WEIGHT * weights.mean()] = 0

    to_centres = np.exp(2j * np.pi * (np.arange(length) - length // 2) * (factor // 2) / size)
    lines = parts.features[view] * passed[view] * to_centres / factor
    rest = spectrum(noise.weights * parts.residual, size)[view] * passed[view] * to_centres
    power, worth = noise.periodogram(parts.residual, size)
    skip = min(view.start, round(size * (1 - CLEAN_SHARE) / 2))  # the decimator's roll-off
    clean = slice(skip, size - skip)
    floor = fine_floor(power[clean], ~parts.fitted[clean], worth, width, gain[clean])
    floor = floor[view.start - skip :][:length]
    assumed = floor + np.mean(weights * abs(waveform(lines)[:n]) ** 2) / _LOUDEST
    lines, rest = (waveform(part / np.sqrt(assumed))[:n] for part in (lines, rest))
    y = (lines + _unweighted(rest, weights)) * (weights > 0)
    return _White(y, lines, weights, spread, floor, assumed)
