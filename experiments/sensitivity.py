"""Measure Pd at Pf 0.01: at the paper's setting, on a long record, and with γ unknown.

Run it again to resume it.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxdet

PF, NOISE_TRIALS, SIGNAL_TRIALS = 0.01, 20_000, 5000
# For each true γ, an SNR at which the detector that is told γ has a Pd near 0.8.
SNR_FOR_GAMMA = {1e-5: 0.13, 1e-4: 0.14, 1e-3: 0.18}


def show(result: jaxdet.Sweep) -> None:
    first = result.summary(PF)[0].detector
    differences = result.differences(PF)
    differences[:] = [row for row in differences if first in (row.detector, row.other)]
    print(result.summary(PF), result.performance(PF), differences, sep="\n\n", flush=True)


def paper_setting(out: Path) -> None:
    detectors = ["evidence", "rjmcmc", "viterbi-tuned", "viterbi", "periodogram", "omniscient"]
    counts = {"trials": SIGNAL_TRIALS, "null_trials": NOISE_TRIALS}
    result = jaxdet.sweep(detectors, [0.1, 0.15], **counts, out=out)
    show(result)
    print("\nrjmcmc's log Bayes factor less the evidence")
    for snr in (0, *result.snrs):
        error = result.statistics("rjmcmc", snr) - result.statistics("evidence", snr)
        print(
            f"SNR {snr:<5g} mean {error.mean():+.3f}, median size {np.median(abs(error)):.3f}, "
            f"under -1.5 in {(error < -1.5).mean():.2%}, over +1.5 in {(error > 1.5).mean():.2%}"
        )


def long_record(out: Path) -> None:
    detectors = ["evidence", "viterbi-tuned", "viterbi", "periodogram"]
    setting = {"model": jaxdet.Model(gamma=128**-1.5), "n_samples": 2048, "tracks": False}
    counts = {"trials": SIGNAL_TRIALS, "null_trials": NOISE_TRIALS}
    show(jaxdet.sweep(detectors, 0.15, **setting, **counts, out=out))


def unknown_gamma(out: Path) -> None:
    untold_noise = None
    for gamma, snr in SNR_FOR_GAMMA.items():
        shared = {"snrs": snr, "trials": SIGNAL_TRIALS, "model": jaxdet.Model(gamma=gamma)}
        told = jaxdet.sweep(
            "evidence", **shared, null_trials=NOISE_TRIALS, out=out / f"told-{gamma:g}"
        )
        # This detector ignores the model's γ, so one set of noise trials serves every true γ.
        noise_trials = NOISE_TRIALS if untold_noise is None else 100
        name = "evidence-any-gamma"
        untold = jaxdet.sweep(
            name, **shared, null_trials=noise_trials, out=out / f"untold-{gamma:g}"
        )
        if untold_noise is None:
            untold_noise = untold.statistics(name)
        pd = (untold.statistics(name, snr) > np.quantile(untold_noise, 1 - PF)).mean()
        print(
            f"γ {gamma:g}, SNR {snr}: Pd {told.summary(PF)[0].pd:.3f} told, {pd:.3f} not",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (paper_setting, long_record, unknown_gamma)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=parts, help="by default, all")
    parser.add_argument("--out", type=Path, default=Path("results/sensitivity"))
    options = parser.parse_args()
    jaxdet.use_all_cores()
    for name in options.part or parts:
        print(f"\n{name}")
        parts[name](options.out / name)


if __name__ == "__main__":
    main()
