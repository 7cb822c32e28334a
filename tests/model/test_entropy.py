import numpy as np
import pytest

import jaxdet
from jaxdet.model.entropy import relative_entropy


def printed_entropy(n_samples, n_blocks, gamma=1e-4, covariance_sign=1):
    """The entropy of M₂ as the paper prints it: blocks F^(i-j) L, with L Lᵀ = C."""
    span = n_samples / n_blocks
    cross = covariance_sign * span**2 / 2
    root = np.linalg.cholesky(gamma**2 * np.array([[span**3 / 3, cross], [cross, span]]))
    lags = np.subtract.outer(np.arange(n_blocks), np.arange(n_blocks))
    matrix = np.block(
        [[(lag >= 0) * np.array([[1, lag * span], [0, 1]]) @ root for lag in row] for row in lags]
    )
    singular = np.linalg.svd(matrix, compute_uv=False)
    share = singular / singular.sum()
    return -(share * np.log(share)).sum()


@pytest.mark.parametrize("n_blocks", [2, 7, 20, 40])
def test_relative_entropy_is_that_of_the_printed_matrix(n_blocks):
    expected = printed_entropy(40, n_blocks) / printed_entropy(40, 40)
    assert relative_entropy(40, n_blocks) == pytest.approx(expected, rel=1e-9)


def test_a_wrong_covariance_gives_another_entropy():
    wrong = printed_entropy(40, 7, covariance_sign=-1) / printed_entropy(40, 40, covariance_sign=-1)
    assert abs(relative_entropy(40, 7) - wrong) > 0.01


@pytest.mark.parametrize("n_samples", [2, 3, 40])
@pytest.mark.parametrize("retained", [1e-9, 0.5, 0.9, 0.97, 1 - 1e-9])
def test_the_rule_gives_the_fewest_blocks_that_suffice(n_samples, retained):
    enough = [n for n in range(1, n_samples + 1) if relative_entropy(n_samples, n) >= retained]
    assert jaxdet.blocks_by_entropy(n_samples, retained) == enough[0]


@pytest.mark.parametrize(
    ("arguments", "name"), [((1,), "n_samples"), ((40.5,), "n_samples"), ((40, 90), "retained")]
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(jaxdet.InputError, match=name):
        jaxdet.blocks_by_entropy(*arguments)
