"""The picture of a search of a recording."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from jaxdet.plots.style import NEUTRAL, add_legend, axes_or_new, colour

if TYPE_CHECKING:
    from jaxdet.recordings.result import Detection

_MOST_POINTS = 3000
_TRACK = colour("viterbi-tuned")  # the colour that shows best on grey


def plot_report(detection: "Detection", figure: Figure | None = None) -> Figure:
    """The three panels under the verdict, on `figure` or on a new pyplot figure."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set(size_inches=(10, 7), layout_engine="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=[3, 2], width_ratios=[3, 2])
    plot_spectrogram(detection, ax=figure.add_subplot(grid[0, :]))
    plot_evidence(detection, ax=figure.add_subplot(grid[1, 0]))
    plot_gamma(detection, ax=figure.add_subplot(grid[1, 1]))
    title = f"{detection.verdict}\n{detection.significance}"
    figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure


def plot_spectrogram(detection: "Detection", *, ax: Axes | None = None) -> Axes:
    """The whitened band around the track, with the track and its 90 % band. Gaps are blank."""
    ax = axes_or_new(ax)
    ax.grid(False)
    (samples, times, center), track = detection.whitened, detection.track
    rate, duration = 1 / (times[1] - times[0]), detection.duration_s
    coherence = detection.gamma ** (-2 / 3) if detection.gamma else np.inf
    frame = max(round(min(coherence, duration / 6) * rate), 8)
    window = signal.windows.hann(frame, sym=False)
    window /= np.linalg.norm(window)
    hop = max(frame // 8, len(samples) // _MOST_POINTS, 1)
    stft = signal.ShortTimeFFT(window, hop, rate, fft_mode="centered", mfft=4 * frame)
    count = -(-len(samples) // hop)
    power = stft.spectrogram(np.nan_to_num(samples), p0=0, p1=count)
    power[:, np.isnan(samples[::hop])] = np.nan

    path = np.array([detection.frequency_hz]) if track is None else np.r_[track[1:4]]
    middle = (path.min() + path.max()) / 2
    half = min(max(np.ptp(path), 8 * rate / frame), rate / 2)
    # The spectrum repeats every `rate`, so each row is drawn on the turn nearest to the track.
    frequencies = middle + (center + stft.f - middle + rate / 2) % rate - rate / 2
    rows = np.argsort(frequencies)
    rows = rows[abs(frequencies[rows] - middle) <= half]
    decibels = 10 * np.log10(power[rows] + 1e-12)
    top = max(np.nanmax(decibels), 12)
    image = ax.pcolormesh(
        times[::hop], frequencies[rows], decibels, cmap="Greys", vmin=-3, vmax=top, rasterized=True
    )
    ax.figure.colorbar(image, ax=ax, label="power over the noise (dB)", pad=0.01)
    ax.set(xlabel="time (s)", ylabel="frequency (Hz)", ylim=frequencies[rows[[0, -1]]])
    ax.ticklabel_format(axis="y", useOffset=False)
    if track is not None:
        style, label = ("-", "track") if detection.detected else ("--", "best candidate")
        line = ax.plot(track.time_s, track.frequency_hz, style, color=_TRACK, linewidth=1.2)[0]
        band = ax.fill_between(
            track.time_s, track.low_hz, track.high_hz, color=_TRACK, alpha=0.35, linewidth=0
        )
        add_legend(ax, [(line, label), (band, "90 % band")], "upper right")
    return ax


def plot_evidence(detection: "Detection", *, ax: Axes | None = None) -> Axes:
    """The log Bayes factor against a line's first frequency, with the lines that were found."""
    ax = axes_or_new(ax)
    starts = np.arange(
        0, len(detection.log_evidence), len(detection.log_evidence) // _MOST_POINTS + 1
    )
    peaks = np.maximum.reduceat(detection.log_evidence, starts)
    ax.plot(detection.frequencies_hz[starts], peaks, color=colour("evidence"), linewidth=1)
    entries: dict[str, Artist] = {}
    for low, high in detection.excluded:
        if high < detection.band[0] or low > detection.band[1]:
            continue
        entries["excluded"] = ax.axvspan(low, high, color=NEUTRAL, alpha=0.2, linewidth=0)
    for line in detection.lines:
        entries["a line's mean"] = ax.axvline(
            line.frequency_hz, color=_TRACK, linestyle=":", zorder=1
        )
    if peaks.max() > 100 and peaks.min() < 10:
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylim(max(peaks.min() - 1, -20), 2 * peaks.max())
    ax.set(xlabel="first frequency (Hz)", ylabel="log Bayes factor", xlim=detection.band)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    if entries:
        add_legend(ax, [(artist, label) for label, artist in entries.items()])
    return ax


def plot_gamma(detection: "Detection", *, ax: Axes | None = None) -> Axes:
    """The posterior of γ, for the strongest line or the best candidate."""
    ax = axes_or_new(ax)
    places = np.arange(len(detection.gammas))
    ax.bar(places, detection.gamma_posterior, color=colour("evidence"), zorder=2)
    labels = [f"{gamma:.2g}" if gamma else "steady" for gamma in detection.gammas]
    ax.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor")
    given = len(places) == 1
    ax.set(
        xlabel="γ (Hz/√s)" + ", as given" * given, ylabel="posterior probability", ylim=(0, 1.05)
    )
    ax.set_xlim(-2 if given else -0.6, places[-1] + (2 if given else 0.6))
    return ax
