"""One γ on its lattice: the evidence for each first frequency, and a path to refine."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdet.model.gating import varying_like
from jaxdet.model.lattice.amplitude import integrate_strength, strength_nodes
from jaxdet.model.lattice.grid import Grid
from jaxdet.model.lattice.messages import Messages, block_spectra, filter_backward
from jaxdet.model.likelihood import Marginal, power
from jaxdet.model.observation import Observation
from jaxdet.model.parameters import Scales


class Survey(NamedTuple):
    """What the lattice says of one γ.

    Attributes:
        log_bayes_factor: over the band.
        log_evidence: the log Bayes factor given each cell as the first, padding included.
        mean_square: the posterior mean of |a|²/q.
        loud: whether the posterior is too sharp for the lattice to resolve.
        cells: in each block, the cell of the best path for a loud signal, not wrapped.
    """

    log_bayes_factor: Array
    log_evidence: Array
    mean_square: Array
    loud: Array
    cells: Array


def nodes_for(scales: Scales, n_samples: int, resolution: float) -> np.ndarray:
    """The strengths at which the filter runs."""
    return strength_nodes(n_samples / scales.coherence, resolution)


def survey_bytes(grid: Grid, n_nodes: int) -> float:
    """The memory that `survey` takes in float32."""
    spectra = 3 * 8 * grid.n_blocks * grid.circle
    if grid.n_blocks == 1:
        return spectra + 4 * 4 * grid.n_cells
    return spectra + 4 * grid.n_phases * grid.n_cells * (grid.n_blocks + 4 * n_nodes)


def run_filter(
    data: Observation, scales: Scales, grid: Grid, strengths: np.ndarray | Array
) -> Messages:
    """The filter at each strength |a|/√q, with the amplitude's prior charged to the blocks."""
    q = Marginal.of(data, scales).q
    weights = jnp.ones_like(data.weighted.real) if data.weights is None else data.weights
    energies = grid.split(weights).sum(axis=1) + 1 / (scales.amplitude_var * grid.n_blocks)
    spectra = block_spectra(data.weighted * jnp.sqrt(q), grid)
    return filter_backward(spectra, energies * q, strengths, grid)


def survey(data: Observation, scales: Scales, grid: Grid, nodes: np.ndarray) -> Survey:
    """Sum over the lattice's paths and integrate over the amplitude."""
    marginal = Marginal.of(data, scales)
    if grid.n_blocks == 1:
        eta = power(block_spectra(data.weighted * jnp.sqrt(marginal.q), grid)[0])
        log_ratio, mean_squares = eta, eta + 1
    else:
        messages = run_filter(data, scales, grid, nodes)
        log_ratio, mean_squares = integrate_strength(messages.log_ratio, nodes)

    joint = log_ratio + grid.log_prior(log_ratio.dtype)
    best = jnp.argmax(joint)
    posterior = jnp.exp(joint - joint[best])
    total = posterior.sum()
    mean_square = (posterior * mean_squares).sum() / total
    cells = best[None]
    if grid.n_blocks > 1:
        cells = walk(messages.later, grid, jnp.argmax(messages.first[:, best]), best)
    return Survey(
        log_bayes_factor=marginal.log_occam + joint[best] + jnp.log(total),
        log_evidence=marginal.log_occam + log_ratio,
        mean_square=mean_square,
        loud=mean_square > float(nodes[-1] ** 2),
        cells=cells,
    )


def walk(later: Array, grid: Grid, row: Array, cell: Array, gumbel: Array | None = None) -> Array:
    """Follow the messages from a first row and cell, and return each block's cell, not wrapped.

    Each step is the likeliest, or with `gumbel` noise of shape (n_blocks, steps) a posterior draw.
    """
    steps, log_steps = grid.steps()
    steps, log_steps = jnp.asarray(steps, cell.dtype), log_steps.astype(later.dtype)

    def one_block(state: Array, inputs: tuple[Array, Array | None]) -> tuple[Array, Array]:
        block, noise = inputs
        rows, cells = (state[0] - steps * (block + 1)) % grid.n_phases, state[1] + steps
        scores = later.at[block, rows, cells % grid.n_cells].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        choice = jnp.argmax(scores + (log_steps if noise is None else log_steps + noise))
        return jnp.stack([rows, cells])[:, choice], state[1]

    start = varying_like(jnp.stack([row, cell]), later, gumbel)
    return jax.lax.scan(one_block, start, (jnp.arange(grid.n_blocks), gumbel))[1]
