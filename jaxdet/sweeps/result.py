"""The trials of a sweep, and the tables that follow from them."""

import itertools
import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxdet.errors import InputError, probability
from jaxdet.sweeps import defaults, roc
from jaxdet.sweeps.chunks import Columns, read_chunks
from jaxdet.sweeps.configuration import NOISE, Configuration, Series
from jaxdet.sweeps.files import write_atomically
from jaxdet.sweeps.manifest import FILE_NAME, read_manifest
from jaxdet.sweeps.tables import Detection, Difference, Performance, Sensitivity, Table, Tail
from jaxdet.sweeps.tails import Injections

Probabilities = float | Iterable[float]

LEAST_FALSE_ALARMS = 10
TAIL_PFS = tuple(10.0**-power for power in range(2, 11))


class Sweep:
    """Every trial's statistics. Each table takes one Pf or several.

    Attributes:
        configuration: the detectors, the model, the record length and the seed.
        detectors: the labels.
        snrs: those that have trials, rising.
        null_trials: the number of noise trials run.
        fraction_done: the share of the requested trials that has been run.
    """

    def __init__(
        self,
        configuration: Configuration,
        requested: dict[Series, int],
        data: dict[Series, Columns],
    ) -> None:
        self.configuration = configuration
        self._data = data
        self._sorted_noise: dict[str, np.ndarray] = {}
        self.detectors = tuple(configuration.detectors)
        self.snrs = tuple(sorted(series.snr for series in data if series.kind == "signal"))
        self.null_trials = len(data[NOISE]["index"]) if NOISE in data else 0
        done = sum(int(np.sum(data[one]["index"] < requested.get(one, 0))) for one in data)
        self.fraction_done = done / max(sum(requested.values()), 1)

    @property
    def complete(self) -> bool:
        """Whether every requested trial has been run."""
        return self.fraction_done == 1

    @property
    def detectable(self) -> bool:
        """Whether there are trials both of noise and of signals, as every table needs."""
        return bool(self.null_trials and self.snrs)

    @property
    def has_tails(self) -> bool:
        """Whether some injections have been weighed."""
        return any(Series("weights", snr) in self._data for snr in self.snrs)

    @property
    def least_reliable_pf(self) -> float:
        """The Pf at which the noise trials hold ten false alarms."""
        return LEAST_FALSE_ALARMS / self.null_trials if self.null_trials else math.inf

    def statistics(self, detector: str, snr: float = 0.0) -> np.ndarray:
        """A detector's statistic on each trial, in order of index. SNR 0 is noise alone."""
        return self._column("statistic", detector, snr).copy()

    def track_errors(self, detector: str, snr: float) -> np.ndarray:
        """The RMS error in Hz of each trial's track; NaN if there is none."""
        if snr == 0:
            raise InputError("noise has no track: give one of the sweep's SNRs")
        return self._column("track_rmse", detector, snr).copy()

    def roc(self, detector: str, snr: float) -> tuple[np.ndarray, np.ndarray]:
        """Pf and Pd along the ROC."""
        return roc.roc_curve(self._scores(detector), self._scores(detector, snr))

    def summary(self, pf: Probabilities = defaults.PF) -> Table[Detection]:
        """Pd at `pf`, with an interval that includes the uncertainty of the threshold."""
        return Table(self._detection(*case) for case in self._cases(pf))

    def performance(self, pf: Probabilities = defaults.PF) -> Table[Performance]:
        """The area under the ROC, and the errors of the tracks."""
        rows: Table[Performance] = Table()
        for detector, snr, p in self._cases(pf):
            ranks, errors = self._ranks(detector, snr), self.track_errors(detector, snr)
            tracked = errors[~np.isnan(errors)].astype(float)
            found = errors[~np.isnan(errors) & (ranks.detected(p) >= 0.5)]
            overall = math.sqrt(np.mean(tracked**2)) if tracked.size else math.nan
            median = float(np.median(found)) if found.size else math.nan
            rows.append(Performance(detector, snr, ranks.auc(), overall, p, median))
        return rows

    def sensitivity(
        self, pd: Probabilities = defaults.TARGET_PDS, pf: Probabilities = defaults.PF
    ) -> Table[Sensitivity]:
        """The SNR at which each detector reaches `pd`."""
        rows: Table[Sensitivity] = Table()
        for detector, p in itertools.product(self.detectors, self._pfs(pf)):
            curve = [self._detection(detector, snr, p) for snr in self.snrs]
            pds = [roc.Interval(row.pd, row.pd_low, row.pd_high) for row in curve]
            for target in probabilities("pd", pd):
                n_trials = min(row.trials for row in curve)
                reached = roc.snr_reaching(target, np.array(self.snrs), pds, n_trials)
                rows.append(Sensitivity(detector, p, target, *reached, self._supports(p)))
        return rows

    def differences(self, pf: Probabilities = defaults.PF) -> Table[Difference]:
        """The difference in Pd between each pair of detectors, paired trial by trial."""
        rows: Table[Difference] = Table()
        for pair, p in itertools.product(itertools.combinations(self.detectors, 2), self._pfs(pf)):
            correlation = roc.alarm_correlation(self._scores(pair[0]), self._scores(pair[1]), p)
            for snr in self.snrs:
                first, second = (self._ranks(detector, snr) for detector in pair)
                gap = roc.paired_difference(first, second, p, correlation)
                rows.append(Difference(*pair, snr, p, *gap, self._supports(p)))
        return rows

    def tail(self, detector: str, thresholds: Iterable[float]) -> Table[Tail]:
        """The chance that noise exceeds each threshold, by reweighting the injections."""
        return self._tail(detector, self._injections(detector), np.ravel(thresholds))  # type: ignore[arg-type]

    def thresholds(self, pf: Probabilities = TAIL_PFS) -> Table[Tail]:
        """Each detector's threshold for `pf`, by reweighting the injections."""
        rows: Table[Tail] = Table()
        for detector in self.detectors:
            injections = self._injections(detector)
            levels = [injections.threshold(p) for p in probabilities("pf", pf)]
            rows.extend(self._tail(detector, injections, levels))
        return rows

    def notes(self, pf: Probabilities = defaults.PF) -> list[str]:
        """What a reader of the tables must know."""
        notes = []
        if not self.complete:
            percent = math.floor(1000 * self.fraction_done) / 10
            notes.append(f"This sweep is partial: {percent:g} % of its trials have been run.")
        if not self.detectable:
            return notes
        notes.extend(
            f"Pf {p:g} is not reliable with {self.null_trials:,} noise trials: "
            f"it needs {math.ceil(LEAST_FALSE_ALARMS / p):,}."
            for p in self._pfs(pf)
            if not self._supports(p)
        )
        for detector in self.detectors:
            failed = [np.isnan(self._column("statistic", detector, s)) for s in (0, *self.snrs)]
            if n := sum(map(np.count_nonzero, failed)):
                notes.append(f"{detector} gave NaN on {n:,} trials, which count as not detected.")
            lost = np.concatenate([np.isnan(self.track_errors(detector, s)) for s in self.snrs])
            if lost.any() and not lost.all():
                notes.append(f"{detector} gave {lost.sum():,} NaN tracks, which are left out.")
        return notes

    def write_tables(
        self,
        folder: str | os.PathLike[str],
        pf: Probabilities = defaults.PF,
        pd: Probabilities = defaults.TARGET_PDS,
    ) -> list[Path]:
        """Write each table as CSV. The summary adds Pf 0.01, and every decade that is reliable."""
        decades = itertools.takewhile(self._supports, (10.0**-n for n in itertools.count(1)))
        pfs = sorted({*self._pfs(pf), defaults.PF, *decades}, reverse=True)
        texts = {
            "summary": self.summary(pfs).to_csv(Detection._fields[:-1]),
            "performance": self.performance(pf).to_csv(Performance._fields),
            "sensitivity": self.sensitivity(pd, pf).to_csv(Sensitivity._fields),
        }
        if len(self.detectors) > 1:
            texts["differences"] = self.differences(pf).to_csv(Difference._fields)
        if self.has_tails:
            texts["tails"] = self.thresholds().to_csv(Tail._fields)
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder) / f"{name}.csv" for name in texts]
        for path, text in zip(paths, texts.values(), strict=True):
            write_atomically(path, text.encode())
        return paths

    def __repr__(self) -> str:
        title = f"Sweep of {', '.join(self.detectors)}, with {self.null_trials:,} noise trials"
        return "\n".join(
            [title, *([repr(self.summary())] if self.detectable else []), *self.notes()]
        )

    def _column(self, name: str, detector: str, snr: float) -> np.ndarray:
        if detector not in self.detectors:
            raise InputError(f"this sweep has {', '.join(self.detectors)}, and no {detector!r}")
        series = Series.injecting(snr) if snr else NOISE
        if series not in self._data:
            known = ", ".join(f"{one:g}" for one in self.snrs) or "none yet"
            raise InputError(f"this sweep has no trials at SNR {snr:g}; its SNRs are {known}")
        return self._data[series][name][:, self.detectors.index(detector)]

    def _scores(self, detector: str, snr: float = 0.0) -> np.ndarray:
        """The statistics with NaN as the lowest of all."""
        values = self._column("statistic", detector, snr)
        return np.where(np.isnan(values), -np.inf, values)

    def _ranks(self, detector: str, snr: float) -> "roc.Ranks":
        if detector not in self._sorted_noise:
            self._sorted_noise[detector] = np.sort(self._scores(detector))
        return roc.Ranks.of(self._scores(detector, snr), self._sorted_noise[detector])

    def _supports(self, pf: float) -> bool:
        return round(pf / self.least_reliable_pf, 9) >= 1

    def _pfs(self, pf: Probabilities) -> list[float]:
        if not self.detectable:
            raise InputError("this sweep lacks trials of noise or of signals: run more of it first")
        return supported_pfs(pf, self.null_trials)

    def _cases(self, pf: Probabilities) -> Iterable[tuple[str, float, float]]:
        return itertools.product(self.detectors, self.snrs, self._pfs(pf))

    def _detection(self, detector: str, snr: float, pf: float) -> Detection:
        ranks = self._ranks(detector, snr)
        pd = roc.detection_probability(ranks, pf)
        return Detection(detector, snr, pf, *pd, len(ranks.above), self._supports(pf))

    def _injections(self, detector: str) -> Injections:
        by_snr = {}
        for snr in self.snrs:
            if weights := self._data.get(Series("weights", snr)):
                index = self._data[Series("signal", snr)]["index"]
                both, here, there = np.intersect1d(index, weights["index"], return_indices=True)
                if both.size:
                    by_snr[snr] = {name: column[there] for name, column in weights.items()}
                    by_snr[snr]["statistic"] = self._scores(detector, snr)[here]
        if not by_snr:
            raise InputError("no injection has been weighed: run the sweep with tails=True")
        oracle = detector in self.configuration.oracles
        return Injections.pooled(by_snr, self.configuration.n_samples, oracle)

    def _tail(self, detector: str, injections: Injections, levels: Iterable[float]) -> Table[Tail]:
        noise = self._scores(detector)
        rows: Table[Tail] = Table()
        for level in map(float, levels):
            estimate, counted = injections.beyond(level), int(np.sum(noise > level))
            rows.append(Tail(detector, level, *estimate, counted, len(noise), estimate.reliable))
        return rows


def probabilities(name: str, values: Probabilities) -> list[float]:
    """One probability or several, checked, each once."""
    several = np.iterable(values) and not isinstance(values, str)
    return list(dict.fromkeys(probability(name, p) for p in (values if several else [values])))  # type: ignore[union-attr]


def supported_pfs(pf: Probabilities, null_trials: int) -> list[float]:
    """Refuse a Pf at which not one false alarm is expected. The default is only ever marked."""
    pfs = probabilities("pf", pf)
    for p in pfs:
        if round(p * null_trials, 6) < 1 and p != defaults.PF:
            raise InputError(
                f"Pf {p:g} cannot be measured with {null_trials:,} noise trials: run "
                f"{math.ceil(LEAST_FALSE_ALARMS / p):,}, or ask for tails, which reach further"
            )
    return pfs


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read a sweep's folder, finished or not, and change nothing in it."""
    path = Path(folder).expanduser()
    manifest = read_manifest(path)
    if manifest is None:
        cause = f"has no {FILE_NAME}" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}: give the output folder of a sweep")
    return Sweep(manifest.configuration, manifest.requested, read_chunks(path, manifest.sweep_id))
