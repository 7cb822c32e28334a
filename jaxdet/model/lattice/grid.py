"""The lattice's geometry, fixed by the coherence time, the band and the record's length.

A lattice path has a constant frequency in each block of T samples, a continuous phase, and a
Gaussian step in frequency between blocks. With P phases and frequencies 1/(P T) apart, a block
turns the phase by a whole number of cells, so no path ever leaves the lattice.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jaxdet.errors import InputError
from jaxdet.model.dynamics import frequency_step_std
from jaxdet.model.parameters import Scales

_PHASES = 12  # at resolution 1
_STEP_CELLS = 0.96  # the frequency step's standard deviation, in cells, that sets T
_REACH = 2.0  # the longest step, in standard deviations, rounded to whole cells
_PADDING = 5.0  # standard deviations of the whole record's wander, on each side of the band
_LEAST_COHERENCE = 2.0  # samples


class Grid(NamedTuple):
    """A lattice, in samples and cycles. Every field is a plain Python number.

    Attributes:
        n_phases: P.
        block: T, the samples in a block. The last block may hold fewer.
        n_blocks: one block means that the wander is too small to matter.
        n_cells: the number of frequencies: the whole circle, or the band and its padding.
        origin: the frequency of cell 0.
        step_std: the standard deviation of the step between blocks, in cells.
        centre, half_width: the band, in cells. `half_width` is infinite for the whole circle.
    """

    n_phases: int
    block: int
    n_blocks: int
    n_cells: int
    origin: float
    step_std: float
    centre: int
    half_width: float

    @classmethod
    def of(cls, scales: Scales, n_samples: int, resolution: float) -> "Grid":
        if scales.coherence < _LEAST_COHERENCE:
            raise InputError(
                f"gamma is too large for this dt: the phase is lost within {scales.coherence:.2g} "
                f"samples, and evidence needs {_LEAST_COHERENCE:g}. Lower gamma or sample faster"
            )
        n_phases = round(_PHASES * resolution)
        longest = scales.coherence * (_STEP_CELLS / n_phases) ** (2 / 3)
        if longest >= n_samples:
            block = _fast_length(n_samples, +1)
        else:
            block = _fast_length(max(1, round(longest)), -1)
        n_blocks = -(-n_samples // block)
        circle = n_phases * block
        step_std = frequency_step_std(scales.gamma, min(block, n_samples)) * circle
        if scales.circular:
            return cls(n_phases, block, n_blocks, circle, scales.low, step_std, 0, math.inf)
        half_width = scales.width / 2 * circle
        reach = math.ceil(half_width + _PADDING * step_std * math.sqrt(n_blocks)) + 1
        centre = min(reach, circle // 2)
        origin = scales.low + scales.width / 2 - centre / circle
        n_cells = min(2 * reach + 1, circle)
        return cls(n_phases, block, n_blocks, n_cells, origin, step_std, centre, half_width)

    @property
    def circle(self) -> int:
        """P T, the cells in one cycle a sample."""
        return self.n_phases * self.block

    @property
    def reach(self) -> int:
        """The longest step between blocks, in cells."""
        return max(2, round(_REACH * self.step_std))

    def frequency(self, cells: Array, dtype: np.dtype) -> Array:
        """The frequency of `cells`, in cycles a sample."""
        return self.origin + cells.astype(dtype) / self.circle

    def band_cells(self) -> Array:
        """The cells that lie in the band."""
        if math.isinf(self.half_width):
            return jnp.arange(self.n_cells)
        inside = math.floor(self.half_width)
        return self.centre + jnp.arange(-inside, inside + 1)

    def split(self, values: Array) -> Array:
        """One value a sample, as rows of shape (n_blocks, block) padded with zeros."""
        missing = self.n_blocks * self.block - values.shape[0]
        return jnp.pad(values, (0, missing)).reshape(self.n_blocks, self.block)

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps in cells and their log probabilities: a Gaussian of exactly `step_std`."""
        steps = np.arange(-self.reach, self.reach + 1)
        low, high = 0.0, 100.0
        for _ in range(50):
            sharpness = (low + high) / 2
            weights = np.exp(-sharpness * steps**2)
            too_wide = weights @ steps**2 > self.step_std**2 * weights.sum()
            low, high = (sharpness, high) if too_wide else (low, sharpness)
        return steps, -sharpness * steps**2 - np.log(weights.sum())

    def log_prior(self, dtype: np.dtype) -> Array:
        """The log prior of each cell in the first block, half a step after the first sample."""
        if math.isinf(self.half_width):
            return jnp.full(self.n_cells, -math.log(self.n_cells), dtype)
        distance = jnp.abs(jnp.arange(self.n_cells) - self.centre).astype(dtype)
        resolved = self.step_std > 0.6
        half_width = max(self.half_width, 0.05 if resolved else 0.5)

        def covered(distance: Array) -> Array:
            if resolved:
                return (
                    erfc((distance - half_width) / self.step_std)
                    - erfc((distance + half_width) / self.step_std)
                ) / 2
            return jnp.clip(half_width + 0.5 - distance, 0, 1)

        share = covered(distance)
        if self.n_cells == self.circle:
            share += covered(self.circle - distance)
        return jnp.log(share / (2 * half_width))


def _fast_length(length: int, direction: int) -> int:
    """The nearest length on one side that has no prime factor above 7, for a quick FFT."""
    while pow(2 * 3 * 5 * 7, length.bit_length(), length):
        length += direction
    return length
