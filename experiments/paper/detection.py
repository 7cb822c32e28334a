"""The sweeps behind the ROC curves and Pd against SNR. All of them share their records."""

from functools import partial
from typing import NamedTuple

import jaxdet
from experiments.paper.setting import (
    MISMATCHED,
    MODEL,
    N_BLOCKS,
    SNR,
    VITERBI_BLOCKS,
    Job,
    Trials,
)

ROC_SNRS = (0.1, 0.15, 0.2)
SNRS = (0.1, 0.125, 0.15, 0.175, 0.2, 0.25)
BLOCKS = (N_BLOCKS, 200, 500)
ASSUMED = {"matched": MODEL, "mismatched": MISMATCHED}


class Sweeps(NamedTuple):
    """For one assumed γ: the paper's detectors, its sampler with more blocks, and jaxdet's own."""

    published: jaxdet.Sweep
    blocks: jaxdet.Sweep
    ours: jaxdet.Sweep


def blocks_label(n_blocks: int) -> str:
    return f"rjmcmc-paper, {n_blocks} blocks"


def _sampler(n_blocks: int) -> partial:
    return partial(jaxdet.rjmcmc, moves="paper", n_blocks=n_blocks)


def sweeps(job: Job, case: str) -> Sweeps:
    """Run or resume the sweeps of the "matched" or the "mismatched" case."""

    def run(name: str, detectors: object, snrs: tuple[float, ...], trials: Trials) -> jaxdet.Sweep:
        sweep = partial(
            jaxdet.sweep,
            detectors,
            null_trials=trials.noise,
            model=ASSUMED[case],
            injected_gamma=MODEL.gamma,
            tracks=False,
            out=job.results / f"{case}-{name}",
        )
        sweep(snrs, trials=trials.other)
        return sweep(SNR, trials=trials.central)

    published = {
        "rjmcmc-paper": _sampler(N_BLOCKS),
        "viterbi": partial(jaxdet.viterbi, n_blocks=VITERBI_BLOCKS),
        "omniscient": "omniscient",
    }
    trials = getattr(job.counts, case)
    return Sweeps(
        run("published", published, SNRS, trials),
        run("blocks", {blocks_label(n): _sampler(n) for n in BLOCKS}, ROC_SNRS, job.counts.blocks),
        run("ours", ["rjmcmc", "evidence", "viterbi-tuned"], SNRS, trials),
    )
