"""The true path is a posterior draw, so right local updates leave it a draw from the prior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import wiener

import jaxdet
from jaxdet.model.basis import innovation_basis
from jaxdet.model.knots import Blocks
from jaxdet.model.observation import observe
from jaxdet.model.parameters import Scales
from jaxdet.samplers import local
from jaxdet.samplers.problem import Problem

BLOCKS, RECORDS = Blocks(45, 14), 3000
MOST_Z = 4.5  # the worst of 400 entries of the covariance passes it once in 400 seeds
MODEL = jaxdet.Model(gamma=0.02, noise_var=1.0, amplitude_var=0.3)


@pytest.fixture(scope="module")
def evolve():
    rng, basis = np.random.default_rng(0), innovation_basis(BLOCKS, MODEL.gamma)
    wander = rng.standard_normal((28, RECORDS))
    knots = basis.knots(wander)
    phase = knots.phase_at(BLOCKS.locate(np.arange(45))).T
    noise = rng.standard_normal((RECORDS, 46, 2)) @ [1, 1j] / 2**0.5
    y = 0.3**0.5 * noise[:, :1] * np.exp(2j * np.pi * phase) + noise[:, 1:]
    start = np.stack([knots.phase % 1, knots.frequency * BLOCKS.span], axis=1).transpose(2, 0, 1)

    def one(key, y, x, forced):
        problem = Problem.of(observe(y, MODEL), Scales.of(MODEL))
        windows = local.Windows.of(problem, BLOCKS).shaped_for(jnp.float32(10))

        def step(index, x):
            return windows.step(jax.random.fold_in(key, index), x, index % 2, 0.9, forced)[0]

        return local.as_knots(jax.lax.fori_loop(0, 12, step, x[..., None])[..., 0], BLOCKS)

    mapped = jax.jit(jax.vmap(one, in_axes=(0, 0, 0, None), out_axes=-1))
    keys = jax.random.split(jax.random.key(0), RECORDS)

    def outcome(forced):
        _, frequency, slack = jax.tree.map(np.asarray, mapped(keys, y, start, forced))
        frequency = frequency - frequency[0]
        phase = np.cumsum(BLOCKS.span * (frequency[:-1] + frequency[1:]) / 2 + slack, axis=0)
        expected = wiener.covariance(BLOCKS.span * np.arange(1, 15), MODEL.gamma)
        kept = np.corrcoef(slack.ravel(), knots.slack.ravel())[0, 1]
        return wiener.worst_z(np.vstack([phase, frequency[1:]]), expected), kept

    return outcome


def test_local_updates_move_the_path_and_keep_the_posterior(evolve):
    z, correlation_with_start = evolve(forced=False)
    assert z < MOST_Z
    assert correlation_with_start < 0.1


def test_without_the_accept_step_they_do_not(evolve):
    assert evolve(forced=True)[0] > MOST_Z
