"""Draws from the lattice's posterior over paths: starting points for chains on long records."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdet.model.knots import Knots
from jaxdet.model.lattice.factors import bayes_factors
from jaxdet.model.lattice.grid import Grid
from jaxdet.model.lattice.survey import nodes_for, run_filter, walk
from jaxdet.model.observation import Observation
from jaxdet.model.parameters import Scales
from jaxdet.model.phase import accumulate, ramp, wrap


class Paths(NamedTuple):
    """Paths at the block centres, in cycles and samples, with a phase of zero at sample 0.

    The phase is wrapped, and unwraps exactly: from one centre to the next a path gains their
    distance times the mean of their frequencies, so `slack` is zero. The frequency is continuous.

    Attributes:
        log_bayes_factor: as `evidence` gives it.
        loud: whether the posterior is sharper than the lattice. The draws then crowd on the best
            path, which is within about a twelfth of a cycle of the truth.
        centres: evenly spaced, as a NumPy array. The first lies half a spacing after sample 0,
            and the last may lie past the record's end. A steady tone has only one.
        best: one path near the most probable, of shape (centres,).
        draws: of shape (centres, n_draws).
    """

    log_bayes_factor: Array
    loud: Array
    centres: np.ndarray
    best: Knots
    draws: Knots


def draw_paths(
    key: Array, data: Observation, scales: Scales, n_draws: int, resolution: float = 1.0
) -> Paths:
    """Sample paths given a signal, at the posterior's root-mean-square amplitude."""
    n, dtype = data.weighted.shape[0], data.weighted.real.dtype
    factors = bayes_factors(data, scales, [scales.gamma], resolution)
    grid, (survey,) = Grid.of(scales, n, resolution), factors.surveys
    cell_key, row_key, step_key = jax.random.split(key, 3)

    joint = survey.log_evidence + grid.log_prior(dtype)
    drawn = jax.random.choice(cell_key, grid.n_cells, (n_draws,), p=jnp.exp(joint - joint.max()))
    first = jnp.append(jnp.argmax(joint), drawn)
    cells = first[None]
    if grid.n_blocks > 1:
        resolved = float(nodes_for(scales, n, resolution)[-1])
        strength = jnp.minimum(jnp.sqrt(survey.mean_square), resolved)
        messages = run_filter(data, scales, grid, strength[None])

        def gumbel(key: Array, *shape: int) -> Array:
            """Noise for each draw, after none for the best path."""
            return jax.random.gumbel(key, (n_draws + 1, *shape), dtype).at[0].set(0)

        rows = jnp.argmax(messages.first[:, first].T + gumbel(row_key, grid.n_phases), axis=1)
        cells = jax.vmap(lambda *each: walk(messages.later, grid, *each), out_axes=1)(
            rows, first, gumbel(step_key, grid.n_blocks, 2 * grid.reach + 1)
        )

    frequency = grid.frequency(cells, dtype)
    gained = ramp(frequency, grid.block)
    phase = wrap(accumulate(gained) - ramp(frequency / 2, grid.block))
    knots = Knots(phase, frequency, jnp.zeros_like(phase[1:]))
    return Paths(
        log_bayes_factor=factors.offset + factors.relative[0],
        loud=survey.loud,
        centres=(np.arange(grid.n_blocks) + 0.5) * grid.block,
        best=jax.tree.map(lambda values: values[:, 0], knots),
        draws=jax.tree.map(lambda values: values[:, 1:], knots),
    )
