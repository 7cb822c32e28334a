"""The noise floor against frequency. Every spectrum here runs from -1/2 to 1/2 cycles a sample."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from jaxdet.recordings.smoothing import running_median, triangular_means

_FRAME = 256  # samples in the rough spectrum's frames and its filter; more in a wide band
_FRAME_BETA = 14.0  # side lobes 106 dB down, and a line 9 bins wide
_FILTER_BETA = 9.0
_ROUGH_BINS = 25
_TOLERATED = 2.5  # colour below this ratio is left to the fine floor, and smears nothing
_CELL = 16  # independent bins that are averaged before the floor is fitted
_SCORINGS = 4
_OUTLIER = 3.0  # standard deviations of a cell beyond which it counts no more


def spectrum(samples: np.ndarray, size: int) -> np.ndarray:
    """The DFT of `samples` padded to `size`, with 0 Hz in the middle."""
    return fft.fftshift(fft.fft(samples, size))


def waveform(coefficients: np.ndarray) -> np.ndarray:
    """The inverse of `spectrum`, padding and all."""
    return fft.ifft(fft.ifftshift(coefficients))


def flattening_gain(
    samples: np.ndarray, valid: np.ndarray, searched: np.ndarray, hidden: np.ndarray
) -> tuple[np.ndarray, float]:
    """A short filter that cuts the parts of a steep spectrum that stand far above the band.

    Its rough spectrum is a median over time and frequency, so neither lines nor bursts shape it.

    Args:
        samples: the record.
        valid: False in gaps.
        searched: the band's bins, on the grid on which the gain is wanted.
        hidden: bins known to hold a line.

    Returns:
        The gain, and how much of an independent sample each filtered sample is worth.
    """
    frame = 2 ** int(np.log2(min(max(_FRAME, searched.sum() / 4), len(samples) / 4)))
    frames, covered = (sliding_window_view(a, frame)[:: frame // 4] for a in (samples, valid))
    window = np.kaiser(frame, _FRAME_BETA)
    coverage = covered @ window
    frames = frames[coverage >= np.median(coverage[coverage > 0]) * 0.99]
    rough = fft.fftshift(np.median(abs(fft.fft(frames * window)) ** 2, axis=0))

    nearest = np.arange(frame) * len(searched) // frame
    usable = ~hidden[nearest] | (hidden[nearest].mean() > 0.75)
    rough = running_median(rough + 1e-20 * rough.max() + 1e-300, usable, _ROUGH_BINS)
    lowest = np.interp(np.flatnonzero(searched), nearest, rough).min()
    gain = np.minimum(np.sqrt(_TOLERATED * lowest / rough), 1)
    gain = ndimage.minimum_filter1d(gain, 5, mode="wrap")
    flat = rough * gain**2

    taps = fft.fftshift(waveform(gain)) * np.kaiser(frame + 1, _FILTER_BETA)[:-1]
    centred = np.roll(np.pad(taps, (0, len(searched) - frame)), -frame // 2)
    return abs(spectrum(centred, len(searched))), float(flat.mean() ** 2 / (flat**2).mean())


def rough_floor(power: np.ndarray, usable: np.ndarray, worth: float, width: float) -> np.ndarray:
    """A running median over `width` bins, each `worth` that share of an independent one."""
    places, means, counts = _cells(power, usable, worth)
    median = running_median(means, counts > counts.max() / 4, width / (places[1] - places[0]))
    return np.interp(np.arange(len(power)), places, median)


def fine_floor(
    power: np.ndarray, usable: np.ndarray, worth: float, width: float, gain: np.ndarray
) -> np.ndarray:
    """The mean of `power` as a smooth curve that follows nothing much narrower than `width` bins.

    It maximises the likelihood of exponential powers locally, by Fisher scoring, and a cell that
    stands out is capped, so that a line too weak to have been masked barely lifts it. The
    curve may be smooth with or without the flattening `gain`, whichever predicts better.
    """
    places, means, counts = _cells(power, usable, worth)
    cells = width / (places[1] - places[0])
    imprint = np.log(_cells(gain**2, np.ones_like(usable), worth)[1])
    shapes = [np.zeros_like(imprint), imprint] if np.ptp(imprint) > 0.1 else [imprint]
    log_floor = np.log(running_median(means, counts > counts.max() / 4, cells))
    for _ in range(_SCORINGS):
        cap = _OUTLIER / np.sqrt(np.maximum(counts, 1))
        response = log_floor + np.minimum(means * np.exp(-log_floor) - 1, cap)
        log_floor = _smoothest_fit(response, counts, max(cells / 2, 4), shapes)
    seen = np.log(means[counts > 0])  # a parabola must not run away across a masked stretch
    log_floor = np.clip(log_floor, seen.min(), seen.max())
    return np.exp(np.interp(np.arange(len(power)), places, log_floor))


def _cells(
    power: np.ndarray, usable: np.ndarray, worth: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres of short runs of bins, their mean powers and their independent bins."""
    size = max(min(round(_CELL / worth), len(power) // 8), 1)
    starts = np.arange(0, len(power), size)
    counts = np.add.reduceat(usable, starts, dtype=float)
    means = np.add.reduceat(power * usable, starts) / np.maximum(counts, 1)
    return starts + (size - 1) / 2, np.maximum(means, 1e-300), counts * worth


def _smoothest_fit(
    values: np.ndarray, precision: np.ndarray, narrowest: float, shapes: list[np.ndarray]
) -> np.ndarray:
    """Each shape plus local parabolas of every width, mixed by how they predict unseen cells."""
    fits, scores = [], []
    doublings = range(max(int(np.log2(2 * len(values) / narrowest)), 0) + 1)
    for shape, doubling in itertools.product(shapes, doublings):
        fit, variance = _local_parabola(values - shape, precision, narrowest * 2**doubling)
        fit += shape
        unseen = (values - fit) / np.maximum(1 - precision * variance, 0.1)
        loss = precision * unseen**2 / 2
        *_, (_, nearby, cells) = triangular_means(loss, np.ones(len(loss), bool), 4 * narrowest)
        fits.append(fit)
        scores.append(-nearby * cells / 1.5 - np.log(variance))
    shares = np.exp(np.array(scores) - np.max(scores, axis=0))
    return np.sum(shares * fits, axis=0) / shares.sum(axis=0)


def _local_parabola(
    values: np.ndarray, precision: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted fit at each place from the values within `reach`, and about its variance."""
    n = len(values)
    size = fft.next_fast_len(2 * n)
    offset = -fft.fftfreq(size, 1 / size) / reach
    kernels = fft.rfft(np.maximum(1 - offset**2, 0) * offset ** np.arange(5)[:, None])
    mean = np.average(values, weights=precision)
    moments = fft.irfft(kernels * fft.rfft(precision, size), size)[:, :n]
    targets = fft.irfft(kernels[:3] * fft.rfft(precision * (values - mean), size), size)[:, :n]
    gram = moments.T[:, np.add.outer(np.arange(3), np.arange(3))] + 1e-3 * np.eye(3)
    first_row = np.linalg.inv(gram)[:, 0]
    return mean + np.sum(first_row * targets.T, axis=1), first_row[:, 0]
