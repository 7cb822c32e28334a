import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

sys.path.append(str(Path(__file__).resolve().parents[2]))

from experiments.paper import __main__ as command
from experiments.paper.blocks import interpolated
from experiments.paper.output import bootstrap
from experiments.paper.records import batch_size, measured
from experiments.paper.tracks import better, track_error
from jaxdet import samplers


def test_a_cubic_phase_is_recovered_from_its_wrapped_knots():
    phase = np.polynomial.Polynomial([0, 0.3, 2e-3, -4e-5])
    knots, samples = np.arange(0, 41, 10), np.arange(40)
    found_phase = interpolated(jnp.asarray(phase(knots) % 1), jnp.asarray(phase.deriv()(knots)), 40)
    np.testing.assert_allclose((found_phase - phase(samples) + 0.5) % 1, 0.5, atol=1e-5)


def test_track_error_is_circular():
    assert track_error(np.full(3, 0.99), np.full(3, 0.01)) == pytest.approx(0.02, rel=1e-4)


def test_each_chain_keeps_its_best_path():
    def state(frequency, log_weight):
        path = samplers.Path(np.full(3, frequency), np.zeros((2, 3)))
        return samplers.State(np.ones(3, bool), path, np.zeros(3), np.array(log_weight))

    best = better(state(1.0, [-np.inf, 2, 2]), state(2.0, [-8, 1, 3]))
    assert best.path.frequency.tolist() == [2, 1, 2]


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
