"""Paths given by their knots, and the distance between two tracks."""

import jax.numpy as jnp
from jax import Array

from jaxdet.model.knots import Blocks, Knots
from jaxdet.model.phase import wrap


def interpolated(phase: Array, frequency: Array, n_samples: int) -> tuple[Array, Array]:
    """The paper's Interp: the phase and the frequency at every sample, from those at the knots.

    The phases may be wrapped, if no block strays half a cycle from its mean frequency's phase.
    """
    blocks = Blocks(n_samples, len(phase) - 1)
    slack = wrap(jnp.diff(phase) - blocks.span * (frequency[:-1] + frequency[1:]) / 2)
    knots, places = Knots(phase, frequency, slack), blocks.places(phase.dtype)
    return blocks.join(knots.phase_at(places)), blocks.join(knots.frequency_at(places))


def track_error(track: Array, truth: Array) -> Array:
    """The RMS error of a track on the circle of frequencies, which is 1 Hz round."""
    return jnp.sqrt(jnp.mean(wrap(track - truth) ** 2))
