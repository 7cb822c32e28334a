import jax
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxdet.samplers import diagnostics
from jaxdet.samplers.runs.posterior import credible_interval

mixing = jax.jit(jax.vmap(diagnostics.mixing))


def autoregression(rho):
    noise = np.random.default_rng(0).standard_normal((100, 600, 8))
    return lfilter([1], [1, -rho], noise, axis=1)[:, 100:]


def test_effective_size_matches_an_autoregression():
    found = mixing(autoregression(0.8))
    # One estimate has 15 degrees of freedom, so the mean of 100 reciprocals is good to 4 %.
    assert np.mean(1 / found.effective_size) == pytest.approx(9 / 4000, rel=0.15)
    assert found.r_hat.max() < diagnostics.MOST_R_HAT


@pytest.mark.parametrize("fault", [np.arange(8) % 2 * 2, np.linspace(0, 3, 500)[:, None]])
def test_r_hat_notices_chains_that_disagree_or_drift(fault):
    assert mixing(autoregression(0.0) + fault).r_hat.min() > diagnostics.MOST_R_HAT


def test_credible_intervals_are_quantiles_of_the_counted_draws():
    rng = np.random.default_rng(1)
    values, counted = rng.standard_normal((3, 999)), np.arange(999) % 3 == 0
    expected = np.quantile(values[:, counted], [0.05, 0.95], axis=1, method="inverted_cdf")
    np.testing.assert_allclose(jax.jit(credible_interval)(values, counted), expected, atol=1e-6)
