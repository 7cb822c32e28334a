"""The answer to a search, and its forms as text, as HTML and as plain data."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdet.detectors.printing import describe
from jaxdet.recordings.conditioning import Interval
from jaxdet.recordings.significance import Kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADERS = ("frequency (Hz)", "range (Hz)", "amplitude", "C/N0 (Hz)", "γ (Hz/√s)", "p")


class Line(NamedTuple):
    """One line that stands out.

    Attributes:
        frequency_hz: the mean of its track.
        lowest_hz, highest_hz: the ends of the range that its track covers.
        amplitude: A of A cos(2πφ), or of A exp(2πjφ) if complex, in the file's units.
        cn0_hz: C/N0, its power over the noise's power in one hertz.
        gamma: its most probable γ in Hz/√s.
        log_bayes_factor, p_value, p_value_kind: of the whole band, with stronger lines taken out.
    """

    frequency_hz: float
    lowest_hz: float
    highest_hz: float
    amplitude: float
    cn0_hz: float
    gamma: float
    log_bayes_factor: float
    p_value: float
    p_value_kind: Kind


class Track(NamedTuple):
    """The most probable frequency against time, and its 90 % band, given that a line is there.

    Attributes:
        time_s: from the start of the recording.
        converged: whether the chains behind the band agreed.
    """

    time_s: np.ndarray
    frequency_hz: np.ndarray
    low_hz: np.ndarray
    high_hz: np.ndarray
    converged: bool

    def __repr__(self) -> str:
        return describe(self)


class Whitened(NamedTuple):
    """The part of the band around the track as it was searched, in units of its noise.

    Attributes:
        samples: complex, and NaN in gaps.
        time_s: of each sample.
        center_hz: the frequency that was moved to zero.
    """

    samples: np.ndarray
    time_s: np.ndarray
    center_hz: float

    def __repr__(self) -> str:
        return describe(self)


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What `jaxdet.detect` found.

    Attributes:
        detected: whether `p_value` is at most `false_alarm`.
        log_bayes_factor: of a line anywhere in the band against noise, averaged over γ.
        p_value: the chance that noise alone would give the whole search so large a Bayes factor.
        p_value_kind: "simulated", "extrapolated" past the noise trials, or an upper "bound".
        null_trials: the noise trials that were run.
        frequency_hz, gamma: of the strongest line, or of the best candidate if none is detected.
        lines: each separate line, the most significant first.
        track: of that line or candidate; None if it was not asked for.
        gammas, gamma_posterior: the values of γ that were tried, and their probabilities.
        frequencies_hz, log_evidence: the log Bayes factor of a line that starts at each frequency.
            Around each line only the stronger ones are taken out, and elsewhere all of them.
        excluded: the intervals that the caller masked.
        start_time: of the recording, in seconds on the file's own clock.
        notes: choices made in reading and searching that the user should know.
    """

    name: str
    band: Interval
    detected: bool
    log_bayes_factor: float
    p_value: float
    p_value_kind: Kind
    null_trials: int
    false_alarm: float
    frequency_hz: float
    gamma: float
    lines: tuple[Line, ...]
    track: Track | None
    gammas: np.ndarray
    gamma_posterior: np.ndarray
    frequencies_hz: np.ndarray
    log_evidence: np.ndarray
    whitened: Whitened
    excluded: tuple[Interval, ...]
    duration_s: float
    start_time: float
    notes: tuple[str, ...]

    @property
    def statistic(self) -> float:
        """The log Bayes factor, under the name that every detector's result has."""
        return self.log_bayes_factor

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the spectrogram with the track, the evidence against frequency and γ's posterior."""
        from jaxdet.plots.report import plot_report

        return plot_report(self, figure)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the long arrays, as plain values that JSON can hold."""
        plain = (
            "name detected log_bayes_factor p_value p_value_kind null_trials false_alarm "
            "frequency_hz gamma duration_s start_time"
        )
        return {name: getattr(self, name) for name in plain.split()} | {
            "band": list(self.band),
            "excluded": [list(interval) for interval in self.excluded],
            "lines": [line._asdict() for line in self.lines],
            "gammas": self.gammas.tolist(),
            "gamma_posterior": self.gamma_posterior.tolist(),
            "track_converged": None if self.track is None else self.track.converged,
            "notes": list(self.notes),
        }

    @property
    def verdict(self) -> str:
        """The finding in one sentence."""
        where = f"{self.band[0]:.12g} to {self.band[1]:.12g} Hz of {self.name}"
        if not self.detected:
            return f"No line detected in {where}"
        number = "Line" if len(self.lines) == 1 else f"{len(self.lines)} lines"
        strongest = "" if len(self.lines) == 1 else "the strongest "
        return f"{number} detected in {where}, {strongest}at {self._hertz(self.frequency_hz)} Hz"

    @property
    def significance(self) -> str:
        """The Bayes factor and the p-value in one sentence."""
        source = {
            "simulated": "from simulated noise",
            "extrapolated": f"extrapolated from {self.null_trials} noise trials",
            "bound": "a bound",
        }[self.p_value_kind]
        return (
            f"log Bayes factor {self.log_bayes_factor:,.1f}; "
            f"p {_chance(self.p_value, self.p_value_kind)} ({source}); "
            f"false-alarm threshold {self.false_alarm:g}"
        )

    def __repr__(self) -> str:
        text = [self.verdict, self.significance]
        if self.lines:
            cells = zip(_HEADERS, *self._rows(), strict=True)
            columns = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
            text += ["", *("  ".join(row).rstrip() for row in zip(*columns, strict=True))]
        return "\n".join([*text, *self._remarks()])

    def _repr_html_(self) -> str:
        def tagged(tag: str, *texts: str) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        rows = [tagged("th", *_HEADERS), *(tagged("td", *row) for row in self._rows())]
        table = f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>" if self.lines else ""
        head = tagged("b", self.verdict) + tagged("p", self.significance)
        remarks = tagged("p", *self._remarks())
        return f'<div class="tex2jax_ignore mathjax_ignore">{head}{table}{remarks}</div>'

    def _remarks(self) -> list[str]:
        candidate = (
            f"The best candidate, at {self._hertz(self.frequency_hz)} Hz with "
            f"γ = {self.gamma:.2g} Hz/√s, is consistent with noise"
        )
        return [candidate] * (not self.detected) + [f"Note: {note}" for note in self.notes]

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                self._hertz(line.frequency_hz),
                f"{self._hertz(line.lowest_hz)} to {self._hertz(line.highest_hz)}",
                f"{line.amplitude:.3g}",
                f"{line.cn0_hz:.3g}",
                f"{line.gamma:.2g}",
                _chance(line.p_value, line.p_value_kind).removeprefix("= "),
            )
            for line in self.lines
        ]

    def _hertz(self, frequency: float) -> str:
        return format_hertz(frequency, self.duration_s)


def format_hertz(frequency: float, duration: float) -> str:
    """A frequency with the decimals that a record of `duration` seconds can support."""
    return f"{frequency:.{max(int(np.ceil(np.log10(duration) + 1)), 0)}f}"


def _chance(value: float, kind: Kind) -> str:
    sign = {"simulated": "=", "extrapolated": "≈", "bound": "≤"}[kind]
    return f"{sign} {value:.2g}"
