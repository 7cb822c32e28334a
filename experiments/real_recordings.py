"""Search real recordings whose lines are known, and check the p-values where there are none."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal, stats

import jaxdet
from jaxdet.plots import style

ROOT = Path(__file__).resolve().parents[1]
LIGO_LINES = (60.00, 331.90, 1083.70)
LIGO_QUIET = range(75, 975, 30)
EMPTY_BANDS = [(low, low + 2) for low in range(50, 450, 4)]


def mains(data, out):
    """The hum's three harmonics with no γ given, and their tracks against the mains reference."""
    recording = jaxdet.read(data / "mains" / "with_hum.wav")
    times, truth = np.loadtxt(data / "mains" / "with_hum_truth.csv", delimiter=",", skiprows=1).T
    for harmonic in (2, 4, 6):
        found = jaxdet.detect(recording, band=(50 * harmonic - 1, 50 * harmonic + 1))
        best, low, high = (np.interp(times, found.track.time_s, f) for f in found.track[1:4])
        rmse = np.sqrt(np.mean((best - harmonic * truth) ** 2))
        covered = np.mean((low <= harmonic * truth) & (harmonic * truth <= high))
        print(f"{found}\ntrack RMSE {1e3 * rmse:.1f} mHz; the band covers {covered:.0%}\n")
        style.save(found.plot(Figure()), out / f"hum_{50 * harmonic}.png")


def ligo(data, out):
    """Three known lines of the Hanford detector, and bands between its lines."""
    recording = jaxdet.read(data / "ligo" / "H-H1_LOSC_4_V2-1126259446-32.hdf5")
    for line in LIGO_LINES:
        found = jaxdet.detect(recording, band=(round(line) - 1, round(line) + 1))
        print(f"{found}\n{1e3 * (found.frequency_hz - line):+.1f} mHz from {line:.2f} Hz\n")
        style.save(found.plot(Figure()), out / f"ligo_{round(line)}.png")
    p_values(recording, [(low, low + 2) for low in LIGO_QUIET])


def rough_noise(rate=1000, seconds=480):
    """Red noise with a resonance, a level that swells, 40 bursts and 6 gaps."""
    rng, n = np.random.default_rng(0), rate * seconds
    level = np.exp(0.5 * np.sin(2 * np.pi * np.arange(n) / (170 * rate)))
    for start in rng.integers(n, size=40):
        level[start : start + round(rate * 10 ** rng.uniform(-2, 0.5))] *= 10 ** rng.uniform(0.5, 3)
    red = signal.lfilter([1], [1, -0.98], level * rng.normal(size=n))
    x = red + 5 * signal.lfilter(*signal.iirpeak(230, 20, fs=rate), red)
    for start, filler in zip(rng.integers(n, size=6), [np.nan, 0] * 3, strict=True):
        x[start : start + round(rate * rng.uniform(0.2, 15))] = filler
    return jaxdet.Recording.from_array(x, rate, name="simulated noise with bursts and gaps")


def p_values(recording, bands):
    found = [jaxdet.detect(recording, band=band, track=False) for band in bands]
    p = np.array([one.p_value for one in found])
    print(
        f"{recording.name}: of {len(p)} bands, {np.sum(p < 0.01)} have p < 0.01, "
        f"{np.sum(p < 0.1)} p < 0.1 and {np.sum(p < 0.5)} p < 0.5; "
        f"Kolmogorov-Smirnov test of uniformity: p = {stats.kstest(p, 'uniform').pvalue:.2f}"
    )
    for one in found:
        if one.detected:
            print(one)
    return p


def empty(data, out):
    """The p-values of bands that hold no lasting line."""
    figure = Figure(figsize=(5.5, 4.5), layout="constrained")
    ax = style.axes_or_new(figure.add_subplot())
    ranks = np.arange(1, len(EMPTY_BANDS) + 1)
    low, high = stats.beta.interval(0.95, ranks, ranks[::-1])
    shares = ranks / len(ranks)
    band = ax.fill_betweenx(shares, low, high, color=style.NEUTRAL, alpha=0.2, linewidth=0)
    entries = [(band, "uniform, 95 % of the time")]
    recordings = [jaxdet.read(data / "mains" / "without_hum.wav"), rough_noise()]
    for recording in recordings:
        shade = style.colour(recording.name, [one.name for one in recordings])
        curve = ax.step(
            np.sort(p_values(recording, EMPTY_BANDS)), shares, color=shade, where="post"
        )
        entries.append((curve[0], recording.name))
    ax.set(xlabel="p-value", ylabel="share of the bands at or below it", xlim=(0, 1), ylim=(0, 1))
    style.add_legend(ax, entries, "upper left")
    style.save(figure, out / "p_values.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mains, ligo, empty)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds mains/ and ligo/")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "recordings")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.data, arguments.out)
