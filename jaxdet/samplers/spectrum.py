"""A cheap map of the posterior, from de-chirped FFTs, to draw births from."""

import math
from typing import NamedTuple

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

N_AXES = 2  # the modes that may be gridded
_REACH = 2.9  # standard deviations of a mode that the grid covers
_SPACING = 0.6  # radians rms between neighbouring templates
_NEGLIGIBLE = 0.4  # radians rms: a weaker mode is drawn from its prior
_TEMPER = 0.9  # the map is coarse, so it is flattened a little


class Grid(NamedTuple):
    """The number of cells along each gridded mode, and around the circle of frequency."""

    axes: tuple[int, ...]
    n_frequencies: int

    @classmethod
    def of(cls, rms: np.ndarray, n_samples: int) -> "Grid":
        axes = [math.ceil(2 * _REACH * r / _SPACING) for r in rms[:N_AXES] if r > _NEGLIGIBLE]
        return cls(tuple(axes), 2 ** math.ceil(math.log2(2 * n_samples)))

    @property
    def size(self) -> int:
        return math.prod(self.axes) * self.n_frequencies

    def point(self, cell: Array, within: Array) -> tuple[Array, list[Array]]:
        """The frequency and the gridded modes at a place in [0, 1]ⁿ within a cell."""
        frequency = (cell % self.n_frequencies + (within[0] - 0.5)) / self.n_frequencies
        cell, leading = cell // self.n_frequencies, []
        for axis, n in enumerate(self.axes):
            leading.append(_REACH * (2 * (cell % n + within[1 + axis]) / n - 1))
            cell = cell // n
        return frequency, leading

    def cell(self, path: Path) -> tuple[Array, Array]:
        """Invert `point`: the cell of each path, and whether the grid covers the path."""
        column = jnp.floor(wrap(path.frequency) * self.n_frequencies + 0.5).astype(jnp.int32)
        cell, stride = column & (self.n_frequencies - 1), self.n_frequencies
        covered = jnp.ones(cell.shape, bool)
        for z, n in zip(path.wander, self.axes, strict=False):
            index = jnp.clip(jnp.floor((z / _REACH + 1) * n / 2), 0, n - 1).astype(jnp.int32)
            cell, stride, covered = cell + stride * index, stride * n, covered & (abs(z) < _REACH)
        return cell, covered


class Spectrum(NamedTuple):
    """A density that is flat within each cell of a grid, and the prior in every other mode."""

    grid: Grid
    mass: Array
    cumulative: Array
    best: Path

    def draw(self, noise: Noise) -> Path:
        """Uses `noise.uniform[1:]`, and the normals of the modes that are not gridded."""
        level = noise.uniform[1] * self.cumulative[-1]
        cell = jnp.zeros(level.shape, jnp.int32)
        for bit in reversed(range((self.grid.size - 1).bit_length())):
            below = self.cumulative.at[cell + (2**bit - 1)].get(mode="clip") < level
            cell = cell + 2**bit * below.astype(jnp.int32)
        frequency, leading = self.grid.point(cell, noise.uniform[2:])
        wander = noise.normal
        for axis, z in enumerate(leading):
            is_axis = (np.arange(wander.shape[0]) == axis)[:, None].astype(wander.dtype)
            wander = wander * (1 - is_axis) + once(z) * is_axis
        return Path(frequency, wander)

    def log_density(self, path: Path) -> Array:
        """Relative to a prior that is uniform over the whole circle."""
        cell, covered = self.grid.cell(path)
        n_axes = len(self.grid.axes)
        density = self.mass[cell] * covered * (self.grid.size / self.cumulative[-1])
        flat_over_normal = (path.wander[:n_axes] ** 2).sum(axis=0) / 2 + n_axes * math.log(
            math.sqrt(2 * math.pi) / (2 * _REACH)
        )
        return jnp.log(density) + flat_over_normal


def survey(problem: Problem, modes: Modes, grid: Grid) -> Spectrum:
    """Weigh every cell by the prior and the tempered likelihood at its centre."""
    data, _, marginal, band = problem
    dtype, n_axes, blocks = marginal.q.dtype, len(grid.axes), modes.basis.blocks
    centre = jnp.full(1 + N_AXES, 0.5, dtype)
    first_cells = jnp.arange(0, grid.size, grid.n_frequencies, dtype=jnp.int32)
    templates = jnp.array(grid.point(first_cells, centre)[1], dtype)
    templates = templates.reshape(n_axes, len(first_cells))

    chirps = jnp.zeros((len(first_cells), blocks.n_samples), dtype)
    for axis in range(n_axes):
        column = Knots(*(jnp.asarray(matrix[:, axis], dtype) for matrix in modes.basis.columns))
        chirps += templates[axis, :, None] * once(
            blocks.join(column.phase_at(blocks.places(dtype)))
        )
    eta = marginal.eta(jnp.fft.fft(data.weighted * phasor(-chirps), grid.n_frequencies))
    log_mass = _TEMPER * eta - (templates**2).sum(axis=0)[:, None] / 2

    if band.width < 1:
        lead = jnp.asarray(modes.basis.columns.frequency[0], dtype)
        tones = jnp.arange(grid.n_frequencies, dtype=dtype) / grid.n_frequencies
        first = tones + apply(lead[:n_axes], templates)[:, None]
        spread = jnp.sqrt((lead[n_axes:] ** 2).sum() + grid.n_frequencies**-2)
        miss = band.excess(first) / spread
        # No line is loud enough to be reached from six standard deviations outside the band.
        log_mass = jnp.where(jnp.abs(miss) < 6, log_mass - miss**2 / 2, -jnp.inf)

    log_mass = once(log_mass).reshape(-1)
    top = log_mass.max()
    mass = jnp.exp(jnp.maximum(log_mass - top, -60))
    index = jnp.arange(grid.size, dtype=dtype)
    best = (index * (log_mass == top)).max().astype(jnp.int32)
    frequency, leading = grid.point(best, centre)
    wander = jnp.pad(jnp.array(leading, dtype), (0, 2 * blocks.n_blocks - n_axes))
    return Spectrum(grid, mass, running_sum(mass), Path(frequency, wander))
