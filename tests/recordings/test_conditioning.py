import numpy as np
import pytest
from recorded import BAND, RATE, TIMES, between, noise, tone, wander
from scipy import signal

from jaxdet import Recording
from jaxdet.recordings.baseband import stream_baseband
from jaxdet.recordings.conditioning import condition
from jaxdet.recordings.plan import plan_search

BURSTS = np.where(between(10, 10.5), 1000, 1) * np.where(between(40, 46), 5, 1)
GAPS = np.where(between(20, 24), np.nan, 1) * ~between(55, 56)


def conditioned(x, band=BAND, **masks):
    recording = Recording.from_array(x, RATE)
    plan = plan_search(recording, band, None)
    baseband = stream_baseband(recording, band, plan.factors[0], lambda *progress: None)
    return condition(baseband, plan.geometry, **masks)


def powers(data):
    """The frequencies, and the power that a steady line would collect at each: one in noise."""
    frequencies = data.center + np.fft.fftfreq(len(data.y), 1 / data.rate)
    return frequencies, abs(np.fft.fft(data.weights * data.y)) ** 2 / len(data.y)


def amplitude(data, frequency):
    turns = np.exp(-2j * np.pi * (frequency - data.center) * data.times)
    return abs(np.mean(data.weights * data.y * turns)) * data.at(data.unit, frequency)


def steep(x):
    """Falls by 25 dB across the band and its margins."""
    return signal.sosfilt(signal.butter(12, 44, fs=RATE, output="sos"), x)


@pytest.mark.parametrize("colour", [lambda x: x, steep])
def test_noise_comes_out_white_with_unit_variance(colour):
    spectra = [powers(conditioned(colour(noise(seed) * BURSTS) * GAPS))[1] for seed in range(12)]
    quarters = [q.mean() for q in np.array_split(np.fft.fftshift(np.mean(spectra, axis=0)), 4)]
    np.testing.assert_allclose(quarters, 1, atol=4 / np.sqrt(12 * 64 * 0.8))


def test_bursts_and_gaps_cost_only_their_own_time():
    clean, rough = conditioned(noise()), conditioned(noise() * BURSTS * GAPS)
    weight = lambda time: np.interp(time, rough.times, rough.weights)  # noqa: E731
    assert weight(22) == weight(55.5) == 0
    assert weight(10.25) < 0.1
    assert weight(43) / weight(30) == pytest.approx(1 / 25, rel=0.5)
    # 11.5 s of the 64 are lost. With no weights the noise would be 88 times higher.
    assert np.mean(rough.unit / clean.unit) == pytest.approx(np.sqrt(64 / 52.5), rel=0.08)


def test_a_lull_does_not_outvote_the_record():
    data = conditioned(noise() * np.where(between(30, 36), 0.01, 1))
    assert data.weights.max() < 1.3


@pytest.mark.parametrize("scale", [1e-23, 1e9])
def test_the_scale_does_not_matter(scale):
    x = noise() * BURSTS + tone(50.2, 0.2)
    plain, scaled = conditioned(x), conditioned(scale * x)
    np.testing.assert_allclose(scaled.weights * scaled.y, plain.weights * plain.y, atol=1e-4)
    np.testing.assert_allclose(scaled.unit, scale * plain.unit, rtol=1e-5)


@pytest.mark.parametrize("frequency", [51.61, 57.33, 80.17])
def test_a_loud_line_outside_does_not_leak_through_gaps_and_bursts(frequency):
    data = conditioned((noise() * BURSTS + tone(frequency, 3000)) * GAPS)
    frequencies, power = powers(data)
    assert power[abs(frequencies - 50) < 1].max() < 12  # noise exceeds it once in 1,000
    assert np.mean(data.unit / conditioned(noise() * BURSTS * GAPS).unit) < 1.25


@pytest.mark.parametrize("size", [0.3, 300])
def test_a_line_keeps_its_amplitude_and_does_not_inflate_the_noise(size):
    data = conditioned((noise() * BURSTS + tone(50.31, size)) * GAPS)
    assert amplitude(data, 50.31) == pytest.approx(size, rel=0.01, abs=0.05)
    without = conditioned(noise() * BURSTS * GAPS)
    assert np.mean(data.noise_rms / without.noise_rms) == pytest.approx(1, abs=0.08)


def test_a_loud_wandering_line_is_no_burst():
    data = conditioned(noise() + tone(wander(50, 0.03), 30), protected=[(48.5, 51.5)])
    assert np.quantile(data.weights, 0.05) > 0.7
    assert np.median(abs(data.y)) * data.at(data.unit, 50.0) == pytest.approx(30, rel=0.03)


def test_a_short_whistle_in_the_band_is_a_burst():
    data = conditioned(noise() + tone(50.2, 10) * np.exp(-(((TIMES - 30) / 0.5) ** 2)))
    assert powers(data)[1].max() < 12


def test_an_excluded_line_leaves_its_neighbour():
    data = conditioned(noise() + tone(49.61, 1000) + tone(50.5, 0.3), excluded=[(49.5, 49.7)])
    assert amplitude(data, 50.5) == pytest.approx(0.3, abs=0.05)
    frequencies, power = powers(data)
    assert power[abs(frequencies - 50.5) > 0.15].max() < 12


def test_simulated_noise_has_the_records_weights_and_masks():
    data, rng = conditioned(noise() * GAPS, excluded=[(49.0, 50.0)]), np.random.default_rng(0)
    power = np.mean([powers(data._replace(y=data.noise(rng)))[1] for _ in range(50)], axis=0)
    frequencies = powers(data)[0]
    assert power[abs(frequencies - 49.5) < 0.3].max() < 0.1
    assert power[frequencies > 50.3].mean() == pytest.approx(1, abs=0.08)
