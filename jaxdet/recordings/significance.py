"""How often noise alone would reach a Bayes factor: the p-value of a whole search."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

Kind = Literal["simulated", "extrapolated", "bound"]

_ENOUGH = 16  # trials above the observed value give p to a quarter of itself
_PLAINLY = 3  # and this many early ones show that it is far above the false-alarm rate
_ANCHOR = 8  # the tail's law takes over from this rank
_SURE = 1e-6  # a bound below this needs no simulation
_SMALLEST = 1e-300
_RESAMPLES = 2000


class PValue(NamedTuple):
    """A p-value, and whether it was counted, extrapolated past the trials, or is an upper bound."""

    value: float
    kind: Kind


def _bound(log_bayes_factor: float) -> float:
    return max(math.exp(-max(log_bayes_factor, 0)), _SMALLEST)


def needs_trials(log_bayes_factor: float, false_alarm: float) -> bool:
    """Whether the bound 1/B leaves enough doubt for noise to be simulated."""
    return _bound(log_bayes_factor) > min(_SURE, false_alarm)


class Null:
    """The Bayes factor of noise, simulated no further than each question needs.

    Args:
        trial: gives log B of one tile of noise, from the trial's number.
        tiles: the number of tiles whose Bayes factors the search averages.
        most: the most trials to run.
        rng: for resampling tiles.
    """

    def __init__(
        self, trial: Callable[[int], float], tiles: int, most: int, rng: np.random.Generator
    ) -> None:
        self._trial, self._tiles, self._most = trial, tiles, most
        self._uniforms = 1 - rng.random((_RESAMPLES, tiles - 1))
        self.trials: list[float] = []

    def p_value(
        self, log_bayes_factor: float, false_alarm: float, *, rough: bool = False
    ) -> PValue:
        """P(B ≥ the observed one | noise). If `rough`, a plainly large value may be imprecise.

        B has mean one in noise, so Markov's inequality bounds p by 1/B. Otherwise trials run until
        enough have beaten B (Besag and Clifford's sequential rule), or until the most allowed.
        """
        bound = PValue(_bound(log_bayes_factor), "bound")
        if not needs_trials(log_bayes_factor, false_alarm):
            return bound
        above = 0
        for done in range(1, self._most + 1):
            if len(self.trials) < done:
                self.trials.append(self._trial(done - 1))
            above += self.trials[done - 1] >= log_bayes_factor
            plain = rough and above >= _PLAINLY and above / done > 10 * false_alarm
            if self._tiles == 1 and (above >= _ENOUGH or plain):
                return PValue(above / done, "simulated")
        value, kind = self._tail(math.exp(min(log_bayes_factor, 700)))
        return min(PValue(value, kind), bound, key=lambda p: p.value)

    def _tail(self, bayes_factor: float) -> PValue:
        """P(the mean over tiles ≥ `bayes_factor`), from all the trials.

        One tile is the largest, so p = tiles · P(it tops the others and makes up the sum). That
        is Asmussen and Kroese's estimator, and it stays precise far into the tail.
        """
        law = _TileLaw(np.exp(self.trials))
        others = law.quantile(self._uniforms)
        needed = np.maximum(
            self._tiles * bayes_factor - others.sum(axis=1), others.max(1, initial=0)
        )
        value = min(self._tiles * float(law.survival(needed).mean()), 1.0)
        counted = np.median(needed) <= law.values[-1]
        return PValue(max(value, _SMALLEST), "simulated" if counted else "extrapolated")


class _TileLaw:
    """The law of B: the trials, and past the `_ANCHOR`-th largest, a tail c/(B - median).

    P0(B > b) = E1[1{B > b}/B], and log B has a density under a signal that falls slowly. So the
    true tail falls a little faster than 1/b, and this one errs on the safe side.
    """

    def __init__(self, trials: np.ndarray) -> None:
        kept = len(trials) - _ANCHOR + 1
        self.values = np.sort(trials)[:kept]
        self.chances = 1 - np.arange(1, kept + 1) / (len(trials) + 1)
        self.median = float(np.median(trials))
        self.scale = self.chances[-1] * (self.values[-1] - self.median)

    def survival(self, value: np.ndarray) -> np.ndarray:
        tail = self.scale / np.maximum(value - self.median, _SMALLEST)
        return np.where(
            value > self.values[-1], tail, np.interp(value, self.values, self.chances, 1)
        )

    def quantile(self, chance: np.ndarray) -> np.ndarray:
        bulk = np.interp(chance, self.chances[::-1], self.values[::-1])
        return np.where(chance < self.chances[-1], self.median + self.scale / chance, bulk)


FEWEST_TRIALS = 4 * _ANCHOR
