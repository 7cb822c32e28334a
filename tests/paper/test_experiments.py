import sys
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

sys.path.append(str(Path(__file__).resolve().parents[2]))

from experiments.paper import __main__ as command
from experiments.paper.output import bootstrap
from experiments.paper.paths import interpolated, track_error
from experiments.paper.records import batch_size, measured
from experiments.paper.tracks import best_so_far


def test_a_cubic_phase_is_recovered_from_its_wrapped_knots():
    phase = np.polynomial.Polynomial([0, 0.3, 2e-3, -4e-5])
    knots, samples = np.arange(0, 41, 10), np.arange(40)
    found_phase, found_frequency = interpolated(
        jnp.asarray(phase(knots) % 1), jnp.asarray(phase.deriv()(knots)), 40
    )
    np.testing.assert_allclose((found_phase - phase(samples) + 0.5) % 1, 0.5, atol=1e-5)
    np.testing.assert_allclose(found_frequency, phase.deriv()(samples), atol=1e-6)


def test_track_error_is_circular():
    assert track_error(np.full(3, 0.99), np.full(3, 0.01)) == pytest.approx(0.02, rel=1e-4)


def test_the_best_track_ignores_dead_paths_and_later_steps():
    tones = np.array([0.1, 0.2, 0.3, 0.4])
    trace = SimpleNamespace(
        step=np.array([1, 2, 3, 4]),
        present=np.array([[True, True, False, True]]),
        eta=np.array([[1.0, 2.0, 9.0, 5.0]]),
        frequency=jnp.asarray(np.repeat(tones, 2).reshape(1, 4, 2)),
        phase=jnp.zeros((1, 4, 2)),
    )
    assert best_so_far(trace, 3).mean() == pytest.approx(0.2, abs=1e-4)
    assert best_so_far(trace, 4).mean() == pytest.approx(0.4, abs=1e-4)


def test_measurements_resume_where_they_stopped(tmp_path):
    path, n = tmp_path / "values.npz", batch_size()
    assert measured(path, lambda i: {"value": i}, 3)["value"].tolist() == [0, 1, 2]
    resumed = measured(path, lambda i: {"value": -i}, n + 2)["value"]
    assert resumed.tolist() == [*range(n), -n, -n - 1]


def test_the_bootstrap_interval_of_a_mean_is_two_standard_errors():
    sample = np.random.default_rng(1).normal(size=400)
    value, low, high = bootstrap(np.mean, sample)
    assert low < value < high
    assert high - low == pytest.approx(2 * 1.96 * sample.std() / 20, rel=0.1)


def test_an_unknown_step_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["paper", "rocs"])
    with pytest.raises(SystemExit, match="2"):
        command.main()
    assert "no step 'rocs'" in capsys.readouterr().err
