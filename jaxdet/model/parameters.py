"""The model's parameters and the scales that follow from them."""

import math
from dataclasses import dataclass

import jax

from jaxdet.errors import InputError, finite, positive, probability

_WIDEST_RATIO = 1e24  # of Δ to σ² or back; float32 must hold it times the record's length


@dataclass(frozen=True)
class Model:
    """A sinusoid with a Wiener frequency in white complex noise. The defaults are the paper's.

    Attributes:
        gamma: γ, the diffusion constant of the frequency in Hz/√s. Zero is a steady tone.
        noise_var: σ², the variance of one complex noise sample.
        amplitude_var: Δ, the prior variance of the complex amplitude.
        dt: T, the sampling interval in seconds.
        band: (low, high) in Hz, the range of the *first* frequency; the track may leave it.
            None is the whole circle [0, 1/dt).
        prior_signal: 1 - α, the prior probability that a signal is present.
    """

    gamma: float = 1e-4
    noise_var: float = 20.0
    amplitude_var: float = 100.0
    dt: float = 1.0
    band: tuple[float, float] | None = None
    prior_signal: float = 0.5

    def __post_init__(self) -> None:
        checked = {
            "gamma": positive("gamma", self.gamma, or_zero=True),
            "noise_var": positive("noise_var", self.noise_var),
            "amplitude_var": positive("amplitude_var", self.amplitude_var),
            "dt": positive("dt", self.dt),
            "band": _checked_band(self.band, positive("dt", self.dt)),
            "prior_signal": probability("prior_signal", self.prior_signal),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not 1 / _WIDEST_RATIO <= self.amplitude_var / self.noise_var <= _WIDEST_RATIO:
            raise InputError(
                f"amplitude_var = {self.amplitude_var:g} is out of all proportion to noise_var = "
                f"{self.noise_var:g}: give both in the units of y, squared"
            )

    @property
    def coherence_time(self) -> float:
        """τ = γ^(-2/3) in seconds: the time over which the phase strays by about a cycle."""
        return self.gamma ** (-2 / 3) if self.gamma else math.inf


def _checked_band(band: tuple[float, float] | None, dt: float) -> tuple[float, float] | None:
    if band is None:
        return None
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"band must be (low, high) in Hz, or None; got {band!r}") from None
    low, high = finite("band's low edge", low), finite("band's high edge", high)
    if low >= high:
        raise InputError(f"band must be (low, high) with low < high; got ({low:g}, {high:g})")
    slack = 1 + 1e-9
    if low * dt < -0.5 * slack or high * dt > slack or (high - low) * dt > slack:
        raise InputError(
            f"band ({low:g}, {high:g}) Hz is outside the spectrum: with dt = {dt:g} s it must lie "
            f"between {-0.5 / dt:g} and {1 / dt:g} Hz and be at most {1 / dt:g} Hz wide"
        )
    return low, high


@jax.tree_util.register_static
@dataclass(frozen=True)
class Scales:
    """A model in the units of every kernel: time in samples, and noise of variance one.

    Attributes:
        gamma: γ T^(3/2), in cycles a sample per √sample.
        low: the band's low edge in cycles a sample.
        width: U T, the band's width in cycles a sample.
        circular: whether the band is the whole circle.
        amplitude_var: Δ/σ².
    """

    gamma: float
    low: float
    width: float
    circular: bool
    amplitude_var: float

    @classmethod
    def of(cls, model: Model) -> "Scales":
        low, high = (0.0, 1.0) if model.band is None else (f * model.dt for f in model.band)
        circular = high - low > 1 - 1e-9
        return cls(
            gamma=model.gamma * model.dt**1.5,
            low=low,
            width=1.0 if circular else high - low,
            circular=circular,
            amplitude_var=model.amplitude_var / model.noise_var,
        )

    @property
    def coherence(self) -> float:
        """τ/T, the coherence time in samples."""
        return self.gamma ** (-2 / 3) if self.gamma else math.inf

    def blocks(self, n_samples: int, a_coherence: float, least: int = 1) -> int:
        """The number of blocks that gives each coherence time `a_coherence` of them."""
        return min(max(math.ceil(a_coherence * n_samples / self.coherence), least), n_samples)
