"""Inject the real wander of the mains into real room noise, and compare detectors at equal Pf."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import jaxdet
from jaxdet.plots import style
from jaxdet.recordings.baseband import stream_baseband
from jaxdet.recordings.conditioning import condition
from jaxdet.recordings.plan import plan_search
from jaxdet.sweeps.roc import Decisions, Ranks

ROOT = Path(__file__).resolve().parents[1]
CENTERS = np.arange(52.0, 450.0, 2.0)  # of bands 2 Hz wide that do not overlap
STRENGTHS = (0.04, 0.06, 0.08, 0.11, 0.15, 0.22)  # C/N0 in Hz
HARMONIC, GAMMA, PF = 2, 0.006, 0.05
VITERBI_GAMMAS = (GAMMA / 2, GAMMA, 2 * GAMMA)  # the figure shows whichever does best
LABELS = {
    "evidence-any-gamma": "detect, γ not given",
    "evidence": "detect, γ given",
    "viterbi-tuned": "viterbi-tuned, at its best γ",
    "periodogram": "periodogram",
}


def wander(path, times):
    """The phase in cycles by which a harmonic of a clean mains recording strays from steady."""
    mains = jaxdet.read(path)
    own = np.arange(len(mains)) / mains.sample_rate
    low_pass = signal.butter(4, 2, fs=mains.sample_rate, output="sos")
    still = signal.sosfiltfilt(low_pass, mains.samples * np.exp(-2j * np.pi * 50 * own))
    return HARMONIC * np.interp(times, own, np.unwrap(np.angle(still)) / (2 * np.pi))


def conditioned(samples, rate, center):
    """A band as `jaxdet.detect` sees it. Every detector gets these same samples and weights."""
    recording = jaxdet.Recording.from_array(samples, rate)
    plan = plan_search(recording, (center - 1, center + 1), None)
    baseband = stream_baseband(recording, plan.band, plan.factors[0], lambda *progress: None)
    return condition(baseband, plan.geometry), plan


def statistics(data, plan):
    y, model, weights = data.y.astype(np.complex64), plan.model(GAMMA), data.weights
    results = [
        jaxdet.evidence(y, plan.model(plan.gammas[-1]), weights=weights, gammas=plan.gammas),
        jaxdet.evidence(y, model, weights=weights),
        jaxdet.periodogram(y, model, weights=weights),
        *(jaxdet.viterbi(y, plan.model(g), tuned=True, weights=weights) for g in VITERBI_GAMMAS),
    ]
    return [float(result.statistic) for result in results]


def measure(data, trials):
    """The statistics of each empty band, and of `trials` injections at each strength."""
    room, rng = jaxdet.read(data / "mains" / "without_hum.wav"), np.random.default_rng(0)
    rate, times = room.sample_rate, np.arange(len(room)) / room.sample_rate
    wanders = [wander(path, times) for path in sorted((data / "mains").glob("00?_ref.wav"))]
    empty = [conditioned(room.samples, rate, center) for center in CENTERS]
    injected = []
    for cn0 in STRENGTHS:
        bands = rng.choice(len(CENTERS), trials, replace=trials > len(CENTERS))
        for band, phase in zip(bands, itertools.cycle(wanders)):
            noise, frequency = empty[band][0], CENTERS[band] + rng.uniform(-0.8, 0.8)
            amplitude = noise.at(noise.noise_rms, frequency) * np.sqrt(cn0 / noise.rate)
            line = amplitude * np.cos(2 * np.pi * (frequency * times + phase + rng.random()))
            injected.append(statistics(*conditioned(room.samples + line, rate, CENTERS[band])))
    noise = np.array([statistics(*one) for one in empty])
    return noise, np.reshape(injected, (len(STRENGTHS), trials, -1))


def detection(noise, injected):
    """Pd and its 95 % interval at each strength, with the threshold set by the empty bands."""
    ranks = [Ranks.of(values, np.sort(noise)) for values in injected]
    decided = (Decisions(one.detected(PF), *one.threshold_range(PF), True) for one in ranks)
    return np.array([one.interval() for one in decided])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds mains/")
    parser.add_argument("--trials", type=int, default=64, help="injections at each strength")
    parser.add_argument("--out", type=Path, default=ROOT / "docs/figures/real_injections.png")
    arguments = parser.parse_args()
    noise, injected = measure(arguments.data, arguments.trials)
    unknown, known, periodogram, *viterbis = map(detection, noise.T, np.moveaxis(injected, -1, 0))
    viterbi = max(viterbis, key=lambda curve: curve[:, 0].sum())

    figure = Figure(figsize=(6.5, 4.5), layout="constrained")
    ax, entries = style.axes_or_new(figure.add_subplot()), []
    print("C/N0 (Hz)", *STRENGTHS, sep="\t")
    for name, curve in zip(LABELS, (unknown, known, viterbi, periodogram), strict=True):
        print(LABELS[name], *(f"{pd:.2f} [{lo:.2f}, {hi:.2f}]" for pd, lo, hi in curve), sep="\t")
        shade = style.colour(name)
        ax.fill_between(STRENGTHS, *curve.T[1:], color=shade, alpha=0.12, linewidth=0)
        entries.append((ax.plot(STRENGTHS, curve[:, 0], "o-", color=shade)[0], LABELS[name]))
    ax.set(xlabel="C/N0 (Hz)", ylabel=f"Pd at a measured Pf of {PF:g}", ylim=(0, 1.02))
    ax.set_title("Real mains wander in 8 minutes of real room noise", fontsize="medium")
    style.add_legend(ax, entries, "lower right")
    style.save(figure, arguments.out)


if __name__ == "__main__":
    main()
