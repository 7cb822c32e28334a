import json

import numpy as np
import pytest
import soundfile
import typer
from matplotlib.figure import Figure
from recorded import BAND, RATE, TIMES, between, noise, tone, wander
from scipy import stats
from typer.testing import CliRunner

import jaxdet
from jaxdet import InputError, Recording
from jaxdet.cli import detect as command
from jaxdet.cli.main import run
from jaxdet.recordings import plan

GAMMA = 0.01


def search(x, band=BAND, gamma=GAMMA, **options):
    return jaxdet.detect(x, RATE, band, gamma, **{"track": False} | options)


def frequencies(found):
    return [line.frequency_hz for line in found.lines]


def test_the_command_finds_tracks_and_draws_a_line(tmp_path, capsys):
    truth, file = wander(50.3, GAMMA), tmp_path / "$a_b^$ <i>.wav"
    soundfile.write(file, 0.01 * (noise() + tone(truth, 0.4)), round(RATE))
    options = ["--band", "49", "51", "--gamma", "0.01", "--json", "--out", str(tmp_path / "out")]
    assert run(["detect", str(file), *options]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert found["detected"]
    assert found["p_value_kind"] == "bound"
    (line,) = found["lines"]
    assert line["amplitude"] == pytest.approx(0.004, rel=0.1)
    assert line["cn0_hz"] == pytest.approx(0.4**2 * RATE / 4, rel=0.25)

    track = np.genfromtxt(tmp_path / "out" / "track.csv", delimiter=",", names=True)
    assert track.dtype.names == ("time_s", "frequency_hz", "low_hz", "high_hz")
    truth = np.interp(track["time_s"], TIMES, truth)
    assert np.sqrt(np.mean((track["frequency_hz"] - truth) ** 2)) < 0.012
    assert np.mean((track["low_hz"] < truth) & (truth < track["high_hz"])) > 0.7
    assert found["frequency_hz"] == pytest.approx(track["frequency_hz"].mean())
    assert (tmp_path / "out" / "report.png").read_bytes().startswith(b"\x89PNG")


def test_exclude_can_be_repeated(tmp_path, monkeypatch):
    def stop(recording, **options):
        raise InputError(options["exclude"])

    monkeypatch.setattr("jaxdet.recordings.detection.detect", stop)
    np.save(tmp_path / "x.npy", noise())
    application = typer.Typer()
    application.command(cls=command.Command)(command.detect)
    options = ["--exclude", "-2", "-1", "--band", "49", "51", "--exclude", "3", "4"]
    error = CliRunner().invoke(application, [str(tmp_path / "x.npy"), *options]).exception
    assert error.args == ([(-2, -1), (3, 4)],)


def test_p_values_of_rough_noise_are_uniform():
    level = np.where(between(10, 11), 300, 1) * np.where(between(30, 33), np.nan, 1)
    records = (np.cumsum(noise(seed)) * level for seed in range(40))
    p = [search(x, seed=i, null_trials=64).p_value for i, x in enumerate(records)]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_gamma_is_found_when_not_given():
    steady = search(noise() + tone(49.7, 0.5), gamma=None)
    assert steady.gamma < GAMMA / 2
    assert steady.frequency_hz == pytest.approx(49.7, abs=0.004)
    found = search(noise() + tone(wander(50, 0.03), 1), gamma=None)
    assert found.gamma == pytest.approx(0.03, rel=0.1)
    assert found.gamma_posterior.sum() == pytest.approx(1, abs=1e-4)


def test_the_answer_is_the_same_on_any_scale_and_every_time():
    plain, *others = (search(scale * (noise() + tone(50.3, 0.07))) for scale in (1, 1e-23, 1e9))
    for other in others:
        assert other.log_bayes_factor == pytest.approx(plain.log_bayes_factor, abs=1e-3)
        assert other.p_value == pytest.approx(plain.p_value, rel=1e-2)


def test_each_line_is_listed_once_and_skirts_are_not():
    loud = wander(49.4, GAMMA)
    found = search(noise() + tone(loud, 5) + tone(50.6, 0.3))
    assert frequencies(found) == pytest.approx([loud.mean(), 50.6], abs=0.01)
    assert [line.amplitude for line in found.lines] == pytest.approx([5, 0.3], abs=0.06)
    assert (
        "more than the 1" in search(noise() + tone(loud, 5) + tone(50.6, 0.3), max_lines=1).notes[0]
    )


def test_an_excluded_line_hides_no_weaker_one():
    found = search(noise() + tone(49.51, 1000) + tone(50.6, 0.3), exclude=(49.4, 49.6))
    assert frequencies(found) == pytest.approx([50.6], abs=0.01)
    assert len(found.plot(Figure()).axes) == 4


@pytest.mark.parametrize("frequency", [51.06, 51.5, 70.0])
def test_a_loud_line_outside_the_band_is_no_detection(frequency):
    assert not search(noise() + tone(frequency, 100)).detected


def test_a_line_that_is_switched_off_is_measured_while_it_is_on():
    (line,) = search(noise() + tone(50.2, 5) * between(0, 25)).lines
    assert (line.frequency_hz, line.amplitude) == pytest.approx((50.2, 5), abs=0.1)


@pytest.mark.parametrize(("band", "frequency"), [((0, 2), 0.6), ((98, 100), 99.7)])
def test_bands_at_the_ends_of_the_spectrum(band, frequency):
    (line,) = search(50 + noise() + tone(frequency, 0.4), band).lines
    assert (line.frequency_hz, line.amplitude) == pytest.approx((frequency, 0.4), abs=0.04)


def test_complex_samples_count_their_centre_frequency():
    x = noise() + 1j * noise(1) + 0.2 * np.exp(-2j * np.pi * 30.4 * TIMES)
    recording = Recording.from_array(x, RATE, center_frequency=1.42e9, name="<b>")
    found = search(recording, (1.42e9 - 31, 1.42e9 - 29))
    (line,) = found.lines
    assert line.frequency_hz - 1.42e9 == pytest.approx(-30.4, abs=0.01)
    assert line.cn0_hz == pytest.approx(0.2**2 * RATE / 2, rel=0.3)
    assert "&lt;b&gt;" in found._repr_html_()


def test_a_wide_band_loses_no_line_and_lists_one_on_a_seam_once(monkeypatch):
    monkeypatch.setattr(plan, "_TILE_BINS", 128)  # tiles of the size that is compiled already
    found = search(noise() + tone(46.0, 2) + tone(55.3, 0.4), (40, 60))
    assert frequencies(found) == pytest.approx([46.0, 55.3], abs=0.01)
    assert np.all(np.diff(found.frequencies_hz) > 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (51, 49)}, "low < high"),
        ({"band": (99, 101)}, "outside the spectrum"),
        ({"band": (49, np.nan)}, "finite"),
        ({"gamma": -1}, "gamma"),
        ({"gamma": 1e6}, "too large"),
        ({"exclude": [(48, 50), (50, 52)]}, "whole band"),
        ({"exclude": 50}, "exclude"),
        ({"false_alarm": 1}, "false_alarm"),
        ({"null_trials": 3}, "null_trials"),
        ({"sample_rate": None}, "sample rate"),
        ({"x": np.ones(10)}, "too short"),
        ({"x": np.zeros(1000)}, "digital silence"),
        ({"x": np.full(1000, np.nan)}, "NaN"),
        ({"x": np.ones((1000, 2))}, "one channel"),
        ({"x": "a.wav"}, "jaxdet.read"),
        ({"x": Recording.from_array(noise(), 300)}, "has 300 Hz"),
        ({"x": np.broadcast_to(0.0, 10**7), "band": None}, "limit is"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        jaxdet.detect(**{"x": noise(), "sample_rate": RATE, "band": BAND} | options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["with_hum", "without_hum"])
def test_the_mains_hum_is_found_where_it_is(name, shared_data):
    found = jaxdet.detect(
        jaxdet.read(shared_data / "mains" / f"{name}.wav"), None, (99, 101), 0.006
    )
    assert found.detected == (name == "with_hum")
    if found.detected:
        truth = np.loadtxt(shared_data / "mains" / "with_hum_truth.csv", delimiter=",", skiprows=1)
        error = np.interp(truth[:, 0], *found.track[:2]) - 2 * truth[:, 1]
        assert np.sqrt(np.mean(error**2)) < 0.008
