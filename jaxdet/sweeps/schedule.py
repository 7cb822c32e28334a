"""Decide which trials run next, and keep the devices busy with them."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from jaxdet.sweeps.chunks import Columns
from jaxdet.sweeps.configuration import Series
from jaxdet.sweeps.engine import Engine

_BLOCK_SECONDS = (0.25, 2.0)  # long enough to hide the dispatch, short enough to interrupt


def missing_trials(
    requested: dict[Series, int], done: dict[Series, Columns], shard: tuple[int, int]
) -> dict[Series, np.ndarray]:
    """The indices still to run. Shard I of N has those that leave I when divided by N."""
    missing = {}
    for series, n_trials in requested.items():
        wanted = np.zeros(n_trials, bool)
        wanted[shard[0] :: shard[1]] = True
        if series in done:
            index = done[series]["index"]
            wanted[index[index < n_trials]] = False
        if wanted.any():
            missing[series] = np.arange(n_trials, dtype=np.uint32)[wanted]
    return missing


def run_blocks(
    engine: Engine, missing: dict[Series, np.ndarray]
) -> Iterator[tuple[Series, Columns]]:
    """Run the trials a block at a time, with the next block already started.

    The series advance together, so that a sweep stopped early has something of each.
    """
    started = dict.fromkeys(missing, 0)
    running: list[tuple[Series, Callable[[], Columns]]] = []
    size, clock = engine.smallest_block, time.monotonic()
    while started or running:
        if started:
            series = min(started, key=lambda one: started[one] / len(missing[one]))
            index = missing[series][started[series] :][:size]
            running.append((series, engine.launch(series, index)))
            started[series] += len(index)
            if started[series] == len(missing[series]):
                del started[series]
        if len(running) > 1 or not started:
            series, wait = running.pop(0)
            columns = wait()
            seconds, clock = time.monotonic() - clock, time.monotonic()
            if seconds < _BLOCK_SECONDS[0]:
                size = min(2 * size, engine.largest_block)
            elif seconds > _BLOCK_SECONDS[1]:
                size = max(size // engine.smallest_block // 2, 1) * engine.smallest_block
            yield series, columns
