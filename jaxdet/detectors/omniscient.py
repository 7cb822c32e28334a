"""The detector that is told the true phase path: an upper bound on every other."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdet.detectors.printing import describe
from jaxdet.errors import InputError
from jaxdet.model.likelihood import Marginal, correlate
from jaxdet.model.observation import Observation, observe
from jaxdet.model.parameters import Model, Scales


class OmniscientResult(NamedTuple):
    """What the record says once its path is known.

    Attributes:
        statistic: the log Bayes factor given the path, log(q σ²/Δ) + η.
        amplitude: ā, the posterior mean of the complex amplitude, in the units of y.
    """

    statistic: Array
    amplitude: Array

    def __repr__(self) -> str:
        return describe(self)


def omniscient(
    y: ArrayLike, model: Model, phase: ArrayLike, weights: ArrayLike | None = None
) -> OmniscientResult:
    """Test for a signal of unknown complex amplitude along a known path.

    Args:
        y: one complex record.
        model: the variances of the noise and of the amplitude.
        phase: the true phase in cycles, one value a sample, such as `Record.phase`.
        weights: w, where sample n has noise variance σ²/w[n]; zero marks a gap.
    """
    data = observe(y, model, weights)
    return _along(data, _checked_phase(phase, data.weighted), model)


def _checked_phase(phase: ArrayLike, record: Array) -> Array:
    try:
        cycles = np.asarray(phase)
    except jax.errors.TracerArrayConversionError:
        cycles = jnp.asarray(phase)  # type: ignore[assignment]
    except ValueError:
        cycles = np.asarray(None)
    if cycles.shape != record.shape or cycles.dtype.kind not in "iuf":
        raise InputError(
            f"phase must be real, in cycles, one a sample, of shape {record.shape}; "
            f"got {cycles.dtype} {cycles.shape}"
        )
    if isinstance(cycles, np.ndarray) and not np.isfinite(cycles).all():
        raise InputError("phase must be finite: in a gap, any finite value will do")
    # Whole turns go first, while a float64 phase still has its digits.
    return jnp.asarray(cycles - cycles.round(), record.real.dtype)


@functools.partial(jax.jit, static_argnames="model")
def _along(data: Observation, phase: Array, model: Model) -> OmniscientResult:
    marginal = Marginal.of(data, Scales.of(model))
    correlation = correlate(data.weighted, phase)
    return OmniscientResult(
        marginal.log_ratio(correlation), marginal.amplitude(correlation) * model.noise_var**0.5
    )
