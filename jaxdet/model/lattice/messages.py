"""The filter: the likelihood of the rest of the record from every cell, at a known amplitude.

It runs from the last block to the first, so that it ends on the first frequency, which the band
bounds. Row p and cell m stand for the phase p/P + m n/(P T) at sample n. In that frame a steady
path keeps its row, and a step of d cells before block k moves it by -d k rows. Messages are
logarithms: nothing underflows, whatever the record's length or the signal's strength.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdet.model.fusion import once
from jaxdet.model.gating import varying_like
from jaxdet.model.lattice.grid import Grid
from jaxdet.model.phase import phasor, ramp

_LANES = 32  # rows of a multiple of this length leave a CPU no scalar remainder
_FARTHEST = 12.0  # a term this far below another adds nothing to it


def _fit_correction() -> list[float]:
    """Coefficients of the polynomial whose 16th power is log(1 + exp(-x)) to 2e-4."""
    x = np.linspace(0, _FARTHEST, 500)
    exact = np.log1p(np.exp(-x))
    return np.polyfit(x, exact ** (1 / 16), 4, w=exact ** (15 / 16) + 1e-4).tolist()


_CORRECTION = _fit_correction()


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)) for finite arguments, in a dozen vector instructions."""
    gap = jnp.abs(a - b)
    gap = jnp.where(gap < _FARTHEST, gap, _FARTHEST)
    root = _CORRECTION[0] * gap + _CORRECTION[1]
    for coefficient in _CORRECTION[2:]:
        root = root * gap + coefficient
    return jnp.where(a > b, a, b) + root**16


def _log_sum(terms: list[Array]) -> Array:
    half = len(terms) // 2
    return log_add(_log_sum(terms[:half]), _log_sum(terms[half:])) if half else terms[0]


def block_spectra(samples: Array, grid: Grid) -> Array:
    """Each block's correlation with each cell's frequency, of shape (n_blocks, n_cells)."""
    n = samples.shape[0]
    if grid.origin:
        samples *= phasor(-ramp(jnp.asarray(grid.origin, samples.real.dtype), jnp.arange(n)))
    return jnp.fft.fft(grid.split(samples), grid.circle)[:, : grid.n_cells]


class Messages(NamedTuple):
    """What the filter leaves.

    Attributes:
        log_ratio: of the record given each first cell and amplitude, (n_cells, amplitudes).
        first: the first block's message at the last amplitude, (n_phases, n_cells).
        later: for each block, the next block's message at the last amplitude.
    """

    log_ratio: Array
    first: Array
    later: Array


def filter_backward(
    spectra: Array, energies: Array, amplitudes: np.ndarray | Array, grid: Grid
) -> Messages:
    """Average the likelihood ratio over the lattice's paths and first phases, at each amplitude.

    Args:
        spectra: from `block_spectra`.
        energies: what each block charges for a unit of squared amplitude.
        amplitudes: values of |a|.
    """
    dtype = spectra.real.dtype
    n_phases, reach, n_amplitudes = grid.n_phases, grid.reach, len(amplitudes)
    # A row holds every amplitude of every cell, so that it is long even on a narrow lattice. It
    # is a ring: the spare entries past its end repeat its start.
    length, halo = grid.n_cells * n_amplitudes, reach * n_amplitudes
    spare = -length % _LANES
    width = length + spare
    cells = np.arange(-(-width // n_amplitudes), dtype=np.int32) % grid.n_cells
    _, log_steps = grid.steps()
    stay = float(log_steps[reach])
    phases = np.arange(n_phases)
    angles = 2 * math.pi * phases[:, None] / n_phases
    cos, sin = (2 * np.cos(angles)).astype(dtype), (2 * np.sin(angles)).astype(dtype)
    amplitude = jnp.asarray(amplitudes, dtype)
    squares = jnp.resize(amplitude**2, width)
    rows = phases - np.arange(-reach, reach + 1)[:, None] * (phases[:, None, None] + 1)
    rows = jnp.asarray(rows % n_phases, jnp.int32)
    twiddles = jnp.asarray(
        np.exp(-2j * math.pi * np.outer(phases, cells) / n_phases), spectra.dtype
    )
    kept = np.s_[:, n_amplitudes - 1 : length : n_amplitudes]

    def one_block(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        block, spectrum, energy = inputs
        ring = [later[:, length - halo : length], later, later[:, spare : spare + halo]]
        ring = jnp.concatenate(ring, axis=1)

        def after(step: int) -> Array:
            moved = ring
            if step:
                moved = ring.at[rows[block, reach + step]].get(
                    mode="promise_in_bounds", wrap_negative_indices=False
                )
            start = halo + step * n_amplitudes
            return moved[:, start : start + width]

        pairs = [
            log_add(after(-step), after(step)) + (float(log_steps[reach + step]) - stay)
            for step in range(1, reach + 1)
        ]
        spectrum = spectrum * twiddles[block]
        real, imag = (
            once(part[:, None] * amplitude).reshape(-1)[:width]
            for part in (spectrum.real, spectrum.imag)
        )
        match = cos * real + sin * imag + (stay - squares * energy)
        return _log_sum([*pairs, after(0)]) + match, later[kept]

    blocks = jnp.asarray(np.arange(grid.n_blocks) % n_phases, jnp.int32)
    spectra = jnp.pad(spectra, ((0, 0), (0, len(cells) - grid.n_cells)), mode="wrap")
    last = varying_like(jnp.zeros((n_phases, width), dtype), spectra, energies, amplitude)
    first, later = jax.lax.scan(one_block, last, (blocks, spectra, energies), reverse=True)
    total = jax.nn.logsumexp(first, axis=0)[:length] - math.log(n_phases)
    return Messages(total.reshape(grid.n_cells, n_amplitudes), first[kept], later)
