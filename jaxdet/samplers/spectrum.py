"""A cheap map of the posterior, from de-chirped FFTs, to draw births from."""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdet.model.basis import Modes, Path
from jaxdet.model.fusion import once
from jaxdet.model.knots import Knots
from jaxdet.model.linear import apply, running_sum
from jaxdet.model.phase import phasor, wrap
from jaxdet.samplers.kernel import Noise
from jaxdet.samplers.problem import Problem

_MOST_AXES = 3
_REACH = 2.7  # standard deviations of a mode that its cells divide; the outer two run on for ever
_TEMPER = 0.9  # the map is coarse, so it is flattened a little
_RADIX = 32


def _edges(n_cells: int) -> np.ndarray:
    """The inner edges of one mode's cells."""
    return np.linspace(-_REACH, _REACH, n_cells + 1)[1:-1]


def _prior_levels(n_cells: int) -> np.ndarray:
    """The prior's distribution function at all the edges of one mode's cells."""
    return np.array([0, *map(NormalDist().cdf, _edges(n_cells)), 1])


class Grid(NamedTuple):
    """The number of cells along each leading mode, and around the circle of frequency."""

    axes: tuple[int, ...]
    n_frequencies: int

    @classmethod
    def of(cls, rms: np.ndarray, n_samples: int, spacing: float) -> "Grid":
        """With neighbouring templates about `spacing` radians rms apart."""
        axes = (round(2 * _REACH * r / spacing) for r in rms[:_MOST_AXES])
        padding = 2 * round(0.7 / spacing)
        return cls(tuple(n for n in axes if n > 1), 2 ** math.ceil(math.log2(padding * n_samples)))

    @property
    def size(self) -> int:
        return math.prod(self.axes) * self.n_frequencies

    def templates(self) -> tuple[np.ndarray, np.ndarray]:
        """Each template's leading modes, of shape (axes, templates), and its prior probability."""
        centres, prior = np.zeros((0, 1)), np.ones(1)
        for n in self.axes:
            share = np.diff(_prior_levels(n))
            middle = -np.diff([0, *map(NormalDist().pdf, _edges(n)), 0]) / share  # the cell's mean
            centres = np.vstack([np.tile(centres, n), np.repeat(middle, prior.size)])
            prior = np.outer(share, prior).ravel()
        return centres, prior

    def point(self, cell: Array, within: Array) -> tuple[Array, list[Array]]:
        """A frequency and leading modes from the prior within each cell, given uniforms."""
        frequency = ((cell & (self.n_frequencies - 1)) + (within[0] - 0.5)) / self.n_frequencies
        template, leading = cell >> (self.n_frequencies.bit_length() - 1), []
        for axis, n in enumerate(self.axes):
            index = np.arange(math.prod(self.axes)) // math.prod(self.axes[:axis]) % n
            levels = _prior_levels(n)
            low, size = (
                jnp.asarray(x[index], within.dtype)[template] for x in (levels, np.diff(levels))
            )
            level = jnp.clip(low + size * within[1 + axis], 1e-7, 1 - 1e-7)
            leading.append(math.sqrt(2) * jax.lax.erf_inv(2 * level - 1))
        return frequency, leading

    def cell(self, path: Path) -> Array:
        """The cell that holds each path."""
        column = jnp.floor(wrap(path.frequency) * self.n_frequencies + 0.5).astype(jnp.int32)
        cell, stride = column & (self.n_frequencies - 1), self.n_frequencies
        for axis, n in enumerate(self.axes):
            index = jnp.clip(jnp.floor((path.wander[axis] / _REACH + 1) * n / 2), 0, n - 1)
            cell, stride = cell + stride * index.astype(jnp.int32), stride * n
        return cell


def _search(ascending: Array, level: Array) -> Array:
    """`jnp.searchsorted`, comparing whole rows at a time so that it vectorises."""
    if ascending.size <= _RADIX:
        index = (ascending < level[:, None]).astype(level.dtype).sum(axis=1).astype(jnp.int32)
        return jnp.minimum(index, ascending.size - 1)
    rows = jnp.pad(ascending, (0, -ascending.size % _RADIX), mode="edge").reshape(-1, _RADIX)
    row = _search(rows[:, -1], level)
    passed = (
        rows.at[row].get(mode="promise_in_bounds", wrap_negative_indices=False) < level[:, None]
    )
    index = _RADIX * row + passed.astype(level.dtype).sum(axis=1).astype(jnp.int32)
    return jnp.minimum(index, ascending.size - 1)


class Spectrum(NamedTuple):
    """The prior, reweighted by a factor that is constant within each cell of a grid."""

    grid: Grid
    factor: Array
    cumulative: Array
    best: Path

    def draw(self, noise: Noise) -> Path:
        """Uses `noise.uniform[1:]`, and the normals of the modes that are not gridded."""
        cell = _search(self.cumulative, noise.uniform[1] * self.cumulative[-1])
        frequency, leading = self.grid.point(cell, noise.uniform[2:])
        wander = noise.normal
        for axis, z in enumerate(leading):
            is_axis = (np.arange(wander.shape[0]) == axis)[:, None].astype(wander.dtype)
            wander = wander * (1 - is_axis) + once(z) * is_axis
        return Path(once(frequency), wander)

    def density(self, path: Path) -> Array:
        """Relative to a prior that is uniform over the whole circle."""
        return self.factor[self.grid.cell(path)] * (self.grid.n_frequencies / self.cumulative[-1])


def survey(problem: Problem, modes: Modes, grid: Grid) -> Spectrum:
    """Weigh every cell by the prior and the tempered likelihood at its centre."""
    data, _, marginal, band = problem
    dtype, n_axes, blocks = marginal.q.dtype, len(grid.axes), modes.basis.blocks
    templates, prior = (jnp.asarray(x, dtype) for x in grid.templates())

    chirps = jnp.zeros((prior.size, blocks.n_samples), dtype)
    for axis in range(n_axes):
        column = Knots(*(jnp.asarray(matrix[:, axis], dtype) for matrix in modes.basis.columns))
        chirps += templates[axis, :, None] * once(
            blocks.join(column.phase_at(blocks.places(dtype)))
        )
    dechirped = data.weighted * phasor(-chirps)
    log_factor = _TEMPER * marginal.eta(jnp.fft.fft(dechirped, grid.n_frequencies))

    if band.width < 1:
        lead = jnp.asarray(modes.basis.columns.frequency[0], dtype)
        tones = jnp.arange(grid.n_frequencies, dtype=dtype) / grid.n_frequencies
        first = tones + apply(lead[:n_axes], templates)[:, None]
        spread = jnp.sqrt((lead[n_axes:] ** 2).sum() + grid.n_frequencies**-2)
        miss = band.excess(first) / spread
        # No line is loud enough to be reached from six standard deviations outside the band.
        log_factor = jnp.where(jnp.abs(miss) < 6, log_factor - miss**2 / 2, -jnp.inf)

    log_factor = once(log_factor)
    tops = log_factor.max(axis=1)
    factor = jnp.exp(jnp.maximum(log_factor - tops.max(), -60))
    mass = (factor * prior[:, None]).reshape(-1)
    template = (tops + jnp.log(prior)).argmax()
    wander = jnp.pad(templates[:, template], (0, 2 * blocks.n_blocks - n_axes))
    best = Path(log_factor[template].argmax().astype(dtype) / grid.n_frequencies, wander)
    return Spectrum(grid, factor.reshape(-1), running_sum(mass), best)
