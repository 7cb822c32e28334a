"""The Viterbi recursion on a circle of bins whose transitions are a narrow band."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_UNROLLED = 8  # blocks; a loop over so few costs more than its work


class Path(NamedTuple):
    """The best path through a trellis.

    Attributes:
        total: its emissions summed, less the cost of its steps.
        bins: its bin in each block. The first is in [0, n_bins); the rest are not wrapped.
        shortfall: for each bin, the best total of the paths that end there, less `total`.
    """

    total: Array
    bins: Array
    shortfall: Array


def best_path(emission: Array, step_cost: Sequence[float]) -> Path:
    """Maximise Σ emission[t, k_t] - Σ step_cost[|k_t - k_(t-1)|] over paths k on a circle.

    The forward pass keeps totals and no pointers, so it is only additions and maxima; the way
    back repeats the choice at the one bin where it matters. A tie takes the shortest step.

    Args:
        emission: of shape (n_blocks, n_bins). Minus infinity forbids a bin.
        step_cost: the cost of a step of 0, 1, 2, ... bins either way; longer steps are forbidden.
    """
    n_blocks, n_bins = emission.shape
    reach = min(len(step_cost) - 1, n_bins // 2)
    cost = [float(c) for c in step_cost[: reach + 1]]
    steps = np.array(sorted(range(-reach, reach + 1), key=abs), np.int32)
    costs = np.array(cost, emission.dtype)[np.abs(steps)]

    def forward(totals: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
        top = totals.max()  # taken out, so that float32 keeps its digits on long records
        return _spread(totals - top, cost) + row, (totals, top)

    def backward(later: Array, totals: Array) -> tuple[Array, Array]:
        earlier = later + jnp.asarray(steps)[jnp.argmax(totals[(later + steps) % n_bins] - costs)]
        return earlier, earlier

    unroll = n_blocks <= _UNROLLED
    final, (history, tops) = jax.lax.scan(forward, emission[0], emission[1:], unroll=unroll)
    last = jnp.argmax(final).astype(jnp.int32)
    first, bins = jax.lax.scan(backward, last, history, reverse=True, unroll=unroll)
    bins = jnp.append(bins, last) - first // n_bins * n_bins
    return Path(tops.sum() + final[last], bins, final - final[last])


def _spread(totals: Array, cost: list[float]) -> Array:
    """For each bin, the best of `totals` within reach, less the cost of the step from there."""
    n_bins, reach = len(totals), len(cost) - 1
    ring = jnp.concatenate([totals[n_bins - reach :], totals, totals[:reach]])
    pairs = (
        jnp.maximum(ring[reach - d :][:n_bins], ring[reach + d :][:n_bins]) - c
        for d, c in enumerate(cost)
    )
    return functools.reduce(jnp.maximum, pairs)
