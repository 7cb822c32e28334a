"""Weigh the evidence in each tile of a band, and measure the lines that it points to."""

import ctypes
import math
import sys
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from jaxdet.detectors.evidence import Evidence, evidence
from jaxdet.detectors.rjmcmc import rjmcmc
from jaxdet.detectors.viterbi import viterbi
from jaxdet.recordings.baseband import Baseband, narrow
from jaxdet.recordings.conditioning import Conditioned, Interval, condition
from jaxdet.recordings.features import LINE_REACH
from jaxdet.recordings.plan import Plan
from jaxdet.recordings.presence import heard
from jaxdet.recordings.result import Track
from jaxdet.recordings.smoothing import widen

_SKIRT = 0.3  # of the noise floor: where a line's skirts end
_EARLY = 0.1  # of the record: by then a path has reached a line that it could not start on

# Compiling is most of a search. XLA's older CPU emitters, while they last, take half as long.
_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_weigh = jax.jit(evidence, static_argnames=("model", "gammas"), compiler_options=_EMITTERS)
# These run once or twice, on a short record: optimising them would take far longer than it saves.
_QUICK_TO_COMPILE = {**_EMITTERS, "xla_backend_optimization_level": 0}
_sample = jax.jit(rjmcmc, static_argnums=2, compiler_options=_QUICK_TO_COMPILE)
_follow = jax.jit(
    partial(viterbi, tuned=True), static_argnums=1, compiler_options=_QUICK_TO_COMPILE
)


class Scan(NamedTuple):
    """The evidence in one tile.

    Attributes:
        frequencies, log_evidence: log B of a line that starts at each frequency, in Hz.
    """

    data: Conditioned
    log_bayes_factor: float
    frequencies: np.ndarray
    log_evidence: np.ndarray


class Candidate(NamedTuple):
    """A line, and the samples that it was measured on.

    Attributes:
        weights: those of `data`, with zero also where the line is off.
        center: of the tile's band as it was moved to hold the line's start, in Hz.
        path: a quick track in Hz, one value a sample of `data`.
        blur: how closely, in Hz, the path can be told from its neighbours.
    """

    tile: int
    data: Conditioned
    weights: np.ndarray
    center: float
    path: np.ndarray
    blur: float
    amplitude: float
    cn0: float
    gamma: float
    gamma_posterior: np.ndarray

    @property
    def heard(self) -> np.ndarray:
        """The path where the line can be heard."""
        return self.path[self.weights > 0]

    @property
    def extent(self) -> Interval:
        """The frequencies that hold the line and its skirts."""
        # The phase of a random walk in frequency has the spectrum γ²/(4π² f⁴).
        skirt = (self.cn0 * self.gamma**2 / (4 * math.pi**2 * _SKIRT)) ** 0.25
        reach = min(max(self.blur, skirt), self.data.rate / 2)
        return float(self.heard.min()) - reach, float(self.heard.max()) + reach

    @property
    def is_skirt(self) -> bool:
        """Whether it clings to what was masked, and so is the rest of that."""
        data = self.data
        beside = widen(data.masked, self.blur / data.rate * len(data.masked))
        return bool(data.at(beside.astype(float), self.heard).mean() > 0.5)


class Search:
    """The tiles of a band, each with its evidence once the `excluded` intervals are taken out."""

    def __init__(self, baseband: Baseband, plan: Plan, excluded: Sequence[Interval]) -> None:
        self.baseband, self.plan, self.excluded = baseband, plan, list(excluded)
        self.scans: dict[int, Scan] = {}

    def pending(self) -> list[int]:
        """The tiles that have to be scanned."""
        return [tile for tile in range(len(self.plan.centers)) if tile not in self.scans]

    def scan(self, tile: int) -> None:
        data = self._condition(tile)
        found = self.weigh(data.y, data.weights)
        frequencies = data.center + np.asarray(found.frequencies, float)
        log_evidence = np.asarray(found.log_evidence)
        self.scans[tile] = Scan(data, float(found.log_bayes_factor), frequencies, log_evidence)

    def exclude(self, interval: Interval) -> None:
        """Take `interval` out, and forget the tiles that could see it."""
        self.excluded.append(interval)
        (low, high), margin = interval, self.plan.rate / 2
        for tile, center in enumerate(self.plan.centers):
            if low - margin < center < high + margin:
                self.scans.pop(tile, None)

    @property
    def log_bayes_factor(self) -> float:
        """Of the whole band: a line is as likely in one tile as in another."""
        logs = [scan.log_bayes_factor for scan in self.scans.values()]
        return float(logsumexp(logs)) - math.log(len(logs))

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The band's frequencies, ascending, and log B of a line that starts at each."""
        scans = [self.scans[tile] for tile in sorted(self.scans)]
        frequencies = np.concatenate([scan.frequencies for scan in scans])
        frequencies, first = np.unique(frequencies, return_index=True)
        return frequencies, np.concatenate([scan.log_evidence for scan in scans])[first]

    def weigh(self, y: np.ndarray, weights: np.ndarray) -> Evidence:
        """The evidence in one tile's samples, over every γ of the plan."""
        gammas = self.plan.gammas
        return _weigh(_single(y), self.plan.model(gammas[-1]), weights=weights, gammas=gammas)

    def strongest(self) -> Candidate:
        """A first look at the line that the highest peak of the evidence points to."""
        tile = max(self.scans, key=lambda tile: self.scans[tile].log_bayes_factor)
        data = self.scans[tile].data
        return self._measure(tile, data, data.weights, data.center)

    def refine(self, line: Candidate) -> Candidate:
        """Measure the noise without `line`, and the line once more against that noise.

        It is measured only while it is on, and from its true start if that is out of the band.
        """
        data, half = line.data, self.plan.geometry.width / 2
        on = heard(data, line.path, self.plan.model(line.gamma).coherence_time)
        off, center = (data.weights > 0) & ~on, data.center
        if abs(line.path[0] - center) > half - line.blur:
            room = max(data.rate / 2 - half, 0)
            center += np.clip(line.path[round(_EARLY * len(on))] - center, -room, room)
        extent = line._replace(weights=data.weights * on).extent
        data = self._condition(line.tile, protected=[extent])
        return self._measure(line.tile, data, data.weights * ~off, center)

    def track(self, line: Candidate, seed: int) -> Track:
        """The line's most probable track and its 90 % band, by the sampler."""
        y, model = _moved(line.data, line.center), self.plan.model(line.gamma)
        _release_free_memory()
        found = _sample(jax.random.key(seed), y, model, weights=line.weights)
        curves = (found.frequency, found.frequency_low, found.frequency_high)
        best, low, high = (line.center + np.asarray(curve, float) for curve in curves)
        return Track(line.data.times, best, low, high, bool(found.converged))

    def _condition(self, tile: int, protected: Sequence[Interval] = ()) -> Conditioned:
        around = narrow(self.baseband, self.plan.centers[tile], self.plan.factors[1])
        return condition(around, self.plan.geometry, self.excluded, protected)

    def _measure(
        self, tile: int, data: Conditioned, weights: np.ndarray, center: float
    ) -> Candidate:
        plan, found = self.plan, self.weigh(_moved(data, center), weights)
        posterior = np.asarray(found.gamma_posterior, float)
        gamma = plan.gammas[posterior.argmax()]
        blur = gamma ** (2 / 3) + LINE_REACH / plan.duration
        start = center + float(
            np.asarray(found.frequencies)[np.asarray(found.log_evidence).argmax()]
        )
        quick = _follow(_moved(data, start), plan.model(gamma, 2 * blur), weights=weights)
        path = start + np.asarray(quick.frequency, float)

        unit, noise_rms = (
            np.average(data.at(values, path), weights=weights)
            for values in (data.unit, data.noise_rms)
        )
        # The prior pulls an amplitude towards zero, by a factor that is known.
        pull = 1 + 1 / (weights.sum() * plan.model(gamma).amplitude_var)
        amplitude = float(float(found.amplitude) * pull * unit)
        cn0 = float((amplitude / noise_rms) ** 2 * data.rate * weights[weights > 0].mean())
        return Candidate(tile, data, weights, center, path, blur, amplitude, cn0, gamma, posterior)


def _release_free_memory() -> None:
    """Return the heap that compiling left, which glibc keeps, so that two peaks do not add up."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def _single(y: np.ndarray) -> np.ndarray:
    return y.astype(np.complex64)


def _moved(data: Conditioned, frequency: float) -> np.ndarray:
    """The samples with `frequency` at 0 Hz, so that one compiled model serves any line."""
    cycles = (frequency - data.center) / data.rate * np.arange(len(data.y))
    return _single(data.y * np.exp(-2j * np.pi * cycles))
