"""What a sweep computes, and what it refuses."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from sweeping import MODEL, N_SAMPLES, SNR, Tracked, energy, small_sweep

import jaxdet
from jaxdet import InputError
from jaxdet.sweeps import batching, catalogue, devices, trials
from jaxdet.sweeps.configuration import NOISE, Configuration
from jaxdet.sweeps.engine import Engine


def lottery(key, y, model):
    """A detector that uses its key, in a loop whose carry starts from a constant."""
    total, _ = jax.lax.scan(lambda carry, x: (carry + x.real, None), 0.0, y[:2])
    return jax.random.key_data(key)[0] / 2.0**32 + 1e-3 * total


def stuck(y, model):
    return Tracked(energy(y, model), jnp.full(y.shape, 7.0))


def test_statistics_and_tracks_follow_their_closed_forms():
    result = small_sweep([stuck, lottery], trials=4000)
    signal = stats.ncx2(2 * N_SAMPLES, 2 * N_SAMPLES * SNR**2, scale=0.5)
    noise = stats.gamma(N_SAMPLES)
    assert stats.kstest(result.statistics("stuck"), noise.cdf).pvalue > 1e-3
    assert stats.kstest(result.statistics("stuck", SNR), signal.cdf).pvalue > 1e-3
    assert stats.kstest(result.statistics("stuck", SNR), noise.cdf).pvalue < 1e-9
    assert stats.kstest(result.statistics("lottery"), "uniform").pvalue > 1e-3
    noise_of_first = result.statistics("stuck")[:4000]
    assert stats.pearsonr(noise_of_first, result.statistics("stuck", SNR)).pvalue > 1e-3

    # A fixed guess, whole turns away, errs uniformly round the circle.
    tracked, untracked = result.performance()
    assert tracked.track_rmse_hz == pytest.approx(12**-0.5, rel=0.03)
    assert tracked.detected_median_rmse_hz == pytest.approx(0.25, abs=0.04)
    assert np.isnan(untracked.track_rmse_hz)


def test_a_trial_depends_on_the_seed_and_its_index_alone():
    first = small_sweep(lottery)
    other = small_sweep([stuck, lottery], [0.1, SNR], trials=33, batch_size=5, tracks=False)
    for snr in (0, SNR):
        some = other.statistics("lottery", snr)
        np.testing.assert_allclose(some, first.statistics("lottery", snr)[: len(some)], atol=1e-6)
    assert np.isnan(other.track_errors("stuck", SNR)).all()
    assert not np.allclose(
        small_sweep(seed=1).statistics("energy"), small_sweep().statistics("energy")
    )


def engine_for(detectors, kinds):
    entries = catalogue.resolve(detectors)
    labels = dict.fromkeys(entries)
    configuration = Configuration(labels, [], MODEL, MODEL.gamma, N_SAMPLES, 0, True, "float32")
    return Engine(configuration, entries, kinds, most_trials=1000)


def test_every_program_lowers_for_cuda():
    programs = engine_for(
        ["viterbi-tuned", "omniscient"], ["noise", "signal", "weights"]
    ).programs()
    assert len(programs) == 5  # the draw, the weights, Viterbi twice, and the oracle once
    for program, arguments in programs:
        text = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
        assert not re.search(r"callback|f64|all_gather|all_reduce", text)


def test_noise_trials_do_not_compute_tracks():
    def sorting(y, model):
        return Tracked(energy(y, model), jnp.sort(y.real))

    for kind, sorts in (("noise", False), ("signal", True)):
        program, arguments = engine_for(sorting, [kind]).programs()[-1]
        assert ("stablehlo.sort" in program.lower(*arguments).as_text()) == sorts


def test_batches_follow_the_cache_or_the_memory():
    class Gpu:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 16 * 2**30, "bytes_in_use": 8 * 2**30}

    looped = jax.make_jaxpr(lambda x: jax.lax.map(lambda v: jnp.full(10**5, v).sum(), x))
    assert 4e5 <= batching.working_bytes(looped(np.ones(3, np.float32))) < 5e5
    cpu = jax.devices("cpu")[0]
    assert batching.batch_size(2**30, cpu) == 1 < batching.batch_size(2**10, cpu)
    assert batching.batch_size(2**20, Gpu()) == 1024


def test_a_batch_that_does_not_fit_is_shrunk(monkeypatch):
    def hungry(y, model):
        return jnp.sort(jnp.outer(y.real, jnp.arange(16.0)).ravel())[-1]

    def peak(engine):
        engine.compile()
        program = [*engine._compiled.values()][-1]
        return program.memory_analysis().temp_size_in_bytes

    roomy, tight = (engine_for(hungry, ["noise"]) for _ in range(2))
    needed = peak(roomy)
    fitted = tight._fitted
    monkeypatch.setattr(batching, "free_bytes", lambda device: needed / 2)
    draw = trials.drawing(MODEL, N_SAMPLES)
    monkeypatch.setattr(tight, "_fitted", lambda s, c: c if s.function is draw else fitted(s, c))
    assert peak(tight) < needed / 2
    a, b = (engine.launch(NOISE, np.arange(70))()["statistic"] for engine in (roomy, tight))
    np.testing.assert_allclose(a, b, rtol=1e-6)


def test_use_all_cores_respects_the_job_and_says_when_it_is_too_late(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert devices.usable_cores() == 1
    if jax.config.values["jax_num_cpu_devices"] < 0:
        monkeypatch.delenv("XLA_FLAGS", raising=False)
        monkeypatch.setattr(devices, "usable_cores", lambda: 3)
        jax.devices()
        with pytest.warns(UserWarning, match="too late"):
            jaxdet.use_all_cores()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detectors": "vitterbi"}, "did you mean viterbi"),
        ({"detectors": []}, "no detector"),
        ({"detectors": 3}, "must be a name or a function"),
        ({"detectors": lambda y: y}, r"function of \(key, y, model\)"),
        ({"detectors": [energy, functools.partial(energy)]}, "two detectors are called 'energy'"),
        ({"detectors": {"a\nb": energy}}, "one line of text"),
        ({"detectors": lambda y, model: y}, "one real number"),
        ({"detectors": lambda y, model: np.fft.fft(y).real.max()}, "write it with jax.numpy"),
        ({"detectors": lambda y, model: Tracked(1.0, y.real[:3])}, "one value a sample"),
        ({"snrs": []}, "snrs is empty"),
        ({"snrs": [0.1, float("nan")]}, "snr must be finite"),
        ({"snrs": -1}, "snr must be positive"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"trials": 10**8}, "GB of memory"),
        ({"null_trials": 2.5}, "null_trials must be a whole number"),
        ({"n_samples": 10**9}, "GB of memory"),
        ({"n_steps": 0}, "n_steps must be at least 1"),
        ({"injected_gamma": -1}, "injected_gamma"),
        ({"seed": -1}, "seed"),
        ({"model": 1e-4}, "jaxdet.Model"),
        ({"shard": (2, 2)}, "counts from 0"),
        ({"shard": (0, 2), "out": None}, "output folder"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        small_sweep(**{"out": tmp_path / "new"} | options)
    assert not (tmp_path / "new").exists()
