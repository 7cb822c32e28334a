"""Weigh the evidence in each tile of a band, and measure the lines that it points to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from jaxdet.detectors.evidence import Evidence, evidence
from jaxdet.detectors.rjmcmc import rjmcmc
from jaxdet.detectors.viterbi import viterbi
from jaxdet.model.parameters import Model
from jaxdet.recordings.baseband import Baseband, narrow
from jaxdet.recordings.conditioning import Conditioned, Interval, condition
from jaxdet.recordings.features import LINE_REACH
from jaxdet.recordings.plan import Plan
from jaxdet.recordings.result import Track

_SKIRT = 0.1  # of the noise floor: where a line's skirts end
_WANDER_REACH = 4.0  # standard deviations of the whole record's wander


class Scan(NamedTuple):
    """The evidence in one tile.

    Attributes:
        frequencies, log_evidence: log B of a line that starts at each frequency, in Hz.
        gamma: the most probable one.
    """

    data: Conditioned
    log_bayes_factor: float
    frequencies: np.ndarray
    log_evidence: np.ndarray
    gamma: float


class Candidate(NamedTuple):
    """A line, measured against noise that it does not inflate.

    Attributes:
        path: a quick track in Hz, one value a sample of `data`.
        blur: how closely, in Hz, the path can be told from its neighbours.
        skirt: how far beyond that the line's power spreads.
    """

    data: Conditioned
    path: np.ndarray
    blur: float
    skirt: float
    amplitude: float
    cn0: float
    gamma: float
    gamma_posterior: np.ndarray

    @property
    def heard(self) -> np.ndarray:
        """The path outside gaps."""
        return self.path[self.data.weights > 0]

    @property
    def extent(self) -> Interval:
        """The frequencies that hold the line and its skirts."""
        reach = self.blur + self.skirt
        return float(self.heard.min()) - reach, float(self.heard.max()) + reach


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
        log_evidence = np.asarray(found.log_evidence, float)
        gamma = self._likeliest(found)
        self.scans[tile] = Scan(
            data, float(found.log_bayes_factor), frequencies, log_evidence, gamma
        )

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

    def weigh(self, y: np.ndarray, weights: np.ndarray) -> Evidence:
        """The evidence in one tile's samples, over every γ of the plan."""
        gammas = self.plan.gammas
        return evidence(_single(y), self.plan.model(gammas[-1]), weights=weights, gammas=gammas)

    def strongest(self) -> Candidate:
        """Measure the line that the highest peak of the evidence points to.

        It is followed freely, since it may have started outside the band. Then the noise is
        measured again without it, and γ, the amplitude and the path once more against that noise.
        """
        tile = max(self.scans, key=lambda tile: self.scans[tile].log_bayes_factor)
        scan = self.scans[tile]
        path = self._follow(scan.data, scan.frequencies[scan.log_evidence.argmax()], scan.gamma)
        rough = self._measure(scan.data, path)
        data = self._condition(tile, protected=[rough.extent])
        return self._measure(data, rough.path)

    def track(self, candidate: Candidate, seed: int) -> Track:
        """The candidate's most probable track and its 90 % band, by the sampler."""
        data, start = candidate.data, candidate.path[0]
        y, model = _moved(data, start), self._free_model(candidate.gamma)
        found = rjmcmc(jax.random.key(seed), y, model, weights=data.weights)
        curves = (found.frequency, found.frequency_low, found.frequency_high)
        best, low, high = (start + np.asarray(curve, float) for curve in curves)
        return Track(data.times, best, low, high, bool(found.converged))

    def _condition(self, tile: int, protected: Sequence[Interval] = ()) -> Conditioned:
        around = narrow(self.baseband, self.plan.centers[tile], self.plan.factors[1])
        return condition(around, self.plan.geometry, self.excluded, protected)

    def _likeliest(self, found: Evidence) -> float:
        return self.plan.gammas[int(np.argmax(found.gamma_posterior))]

    def _free_model(self, gamma: float) -> Model:
        """A first frequency anywhere that a line at 0 Hz can have come from."""
        duration = self.plan.duration
        reach = _WANDER_REACH * gamma * math.sqrt(duration) + LINE_REACH / duration
        return self.plan.model(gamma, 2 * reach)

    def _follow(self, data: Conditioned, near: float, gamma: float) -> np.ndarray:
        found = viterbi(
            _moved(data, near), self._free_model(gamma), tuned=True, weights=data.weights
        )
        return near + np.asarray(found.frequency, float)

    def _measure(self, data: Conditioned, path: np.ndarray) -> Candidate:
        found = self.weigh(_moved(data, path[0]), data.weights)
        gamma = self._likeliest(found)
        first = path[0] + float(found.frequencies[np.argmax(found.log_evidence)])
        path = self._follow(data, first, gamma)
        unit, noise_rms = (
            np.average(data.at(values, path), weights=data.weights)
            for values in (data.unit, data.noise_rms)
        )
        amplitude = float(abs(found.amplitude) * unit)
        cn0 = float((amplitude / noise_rms) ** 2 * data.rate / np.mean(data.weights > 0))
        # The phase of a random walk in frequency has the spectrum γ²/(4π² f⁴).
        skirt = (cn0 * gamma**2 / (4 * math.pi**2 * _SKIRT)) ** 0.25
        blur = gamma ** (2 / 3) + LINE_REACH / self.plan.duration
        posterior = np.asarray(found.gamma_posterior, float)
        return Candidate(data, path, blur, max(skirt - blur, 0), amplitude, cn0, gamma, posterior)


def _single(y: np.ndarray) -> np.ndarray:
    return y.astype(np.complex64)


def _moved(data: Conditioned, frequency: float) -> np.ndarray:
    """The samples with `frequency` at 0 Hz, so that one compiled model serves any line."""
    cycles = (frequency - data.center) / data.rate * np.arange(len(data.y))
    return _single(data.y * np.exp(-2j * np.pi * cycles))
