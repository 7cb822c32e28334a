"""The paper's setting, and how many trials each experiment runs."""

from pathlib import Path
from typing import NamedTuple

import jaxdet

MODEL = jaxdet.Model()
MISMATCHED = jaxdet.Model(gamma=1e-5)
N_SAMPLES = 1000
N_STEPS = 100_000
N_BLOCKS = 20
VITERBI_BLOCKS = 5
SNR = 0.15
PF = 0.01


class Trials(NamedTuple):
    """Records of noise, with a signal at SNR 0.15, and with a signal at each other SNR."""

    noise: int
    central: int
    other: int


class Counts(NamedTuple):
    """The size of each experiment.

    Attributes:
        matched, mismatched: the sweeps with 20 blocks.
        blocks: the sweeps that compare 20, 200 and 500 blocks.
        tracks: the records tracked, for each number of blocks.
        records: for the interpolation error and the posterior at the fifth knot.
        repeats: of each timing.
    """

    matched: Trials
    mismatched: Trials
    blocks: Trials
    tracks: dict[int, int]
    records: int
    repeats: int


REDUCED = Counts(
    matched=Trials(10_000, 2000, 300),
    mismatched=Trials(3000, 600, 200),
    blocks=Trials(500, 150, 50),
    tracks={5: 400, 20: 400, 200: 200, 1000: 64},
    records=400,
    repeats=2,
)
_PUBLISHED = Trials(100_000, 100_000, 100_000)
FULL = Counts(
    matched=_PUBLISHED,
    mismatched=_PUBLISHED,
    blocks=_PUBLISHED,
    tracks=dict.fromkeys(REDUCED.tracks, 1000),
    records=1000,
    repeats=1000,
)


class Job(NamedTuple):
    """What every step is given: its counts, and the folders of the results and the figures."""

    counts: Counts
    results: Path
    figures: Path
