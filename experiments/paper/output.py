"""Tables, intervals and figure files."""

import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from experiments.paper.setting import Job

DASHES = {5: "-.", 20: "-", 200: "--", 500: ":", 1000: ":"}
"""The line style for each number of blocks, since the paper's sampler keeps one colour."""


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def interval(value: float, low: float, high: float, spec: str = ".2f") -> str:
    return f"{value:{spec}} ({low:{spec}} to {high:{spec}})"


def bootstrap(statistic: Callable[..., float], *samples: np.ndarray) -> tuple[float, float, float]:
    """A statistic and its 95 % percentile interval. Several samples are resampled in pairs."""
    n = len(samples[0])
    picks = np.random.default_rng(0).integers(n, size=(2000, n))
    again = [statistic(*(sample[pick] for sample in samples)) for pick in picks]
    low, high = np.quantile(again, [0.025, 0.975], method="inverted_cdf")
    return float(statistic(*samples)), float(low), float(high)


def panels(n_rows: int, n_columns: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    """A figure as wide as a page, and its axes."""
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.subplots(n_rows, n_columns, **shared)
    for ax in figure.axes:
        ax.grid(True, alpha=0.25)
    return figure, axes


def save(figure: Figure, job: Job, name: str) -> None:
    """Write paper_NAME.png, with a palette to keep it small."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=120)
    image = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    image.save(job.figures / f"paper_{name}.png", optimize=True)
