"""The Bayes factor of each γ: the lattice's sum, or Laplace's where the signal is too loud."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdet.errors import require_memory
from jaxdet.model.gating import only_if
from jaxdet.model.lattice.grid import Grid
from jaxdet.model.lattice.loud import BYTES_A_SAMPLE, Peak, laplace_peak
from jaxdet.model.lattice.survey import Survey, nodes_for, survey, survey_bytes
from jaxdet.model.likelihood import power
from jaxdet.model.observation import Observation
from jaxdet.model.parameters import Scales


class Factors(NamedTuple):
    """One entry for each γ.

    Attributes:
        offset, relative: log B = offset + relative. The scalar offset takes what a very loud
            signal adds to every γ alike, so that float32 keeps their differences.
        mean_square: the posterior mean of |a|²/q.
        surveys: the lattice's own results.
    """

    offset: Array
    relative: Array
    mean_square: Array
    surveys: list[Survey]


def plan(
    scales: Scales, gammas: Sequence[float], n_samples: int, resolution: float, itemsize: int
) -> list[Grid]:
    """The lattice of each γ, or an InputError if they would not fit in memory."""
    each = [replace(scales, gamma=gamma) for gamma in gammas]
    grids = [Grid.of(one, n_samples, resolution) for one in each]
    lattices = [
        survey_bytes(grid, len(nodes_for(one, n_samples, resolution)))
        for grid, one in zip(grids, each, strict=True)
    ]
    require_memory(
        f"the evidence of {n_samples:,} samples",
        (sum(lattices) + BYTES_A_SAMPLE * n_samples * len(gammas)) * itemsize / 4,
        "mix the record down to a narrower band and fewer samples, split it, "
        "give fewer gammas or lower the resolution",
    )
    return grids


def bayes_factors(
    data: Observation, scales: Scales, gammas: Sequence[float], resolution: float
) -> Factors:
    """Integrate over paths and amplitudes for each of `gammas`, in cycles and samples."""
    n, dtype = data.weighted.shape[0], data.weighted.real.dtype
    grids = plan(scales, gammas, n, resolution, dtype.itemsize)
    surveys = [
        survey(data, scales, grid, nodes_for(replace(scales, gamma=gamma), n, resolution))
        for gamma, grid in zip(gammas, grids, strict=True)
    ]
    coarse = jnp.stack([one.log_bayes_factor for one in surveys])
    mean_square = jnp.stack([one.mean_square for one in surveys])
    loud = jnp.stack([one.loud for one in surveys])

    def refine() -> tuple[Array, Array, Array]:
        tracks = [
            jnp.repeat(grid.frequency(one.cells, dtype), grid.block)[:n]
            for grid, one in zip(grids, surveys, strict=True)
        ]
        peaks = jax.vmap(lambda *each: laplace_peak(data, scales, *each))(
            jnp.asarray(gammas, dtype), jnp.stack(tracks), loud
        )
        return _merge(data, coarse, mean_square, loud, peaks)

    unrefined = (jnp.zeros((), dtype), coarse, mean_square)
    return Factors(*only_if(loud.any(), refine, unrefined), surveys)


def _merge(
    data: Observation, coarse: Array, mean_square: Array, loud: Array, peaks: Peak
) -> tuple[Array, Array, Array]:
    """Take each peak, unless it falls short of the lattice, which then saw paths that it missed."""
    fine = peaks.eta + peaks.rest
    trusted = loud & jnp.isfinite(fine) & (fine > coarse - 0.01 * jnp.abs(coarse) - 2)
    log_factors = jnp.where(trusted, fine, coarse)
    energies = power(data.weighted)
    if data.weights is not None:
        energies /= jnp.where(data.weights > 0, data.weights, 1)
    energy = energies.sum()
    mostly_signal = log_factors.max() > energy / 2
    short_of_energy = jnp.where(trusted, peaks.rest - peaks.misfit, coarse - energy)
    return (
        jnp.where(mostly_signal, energy, 0),
        jnp.where(mostly_signal, short_of_energy, log_factors),
        jnp.where(trusted, peaks.mean_square, mean_square),
    )
