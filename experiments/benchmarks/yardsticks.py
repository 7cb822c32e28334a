"""The corrected paper sampler as a user would write it in NumPy, Numba and BlackJAX.

They share nothing with jaxdet but the model, and sum the likelihood over every sample. Each
`*_chains` returns a function of a seed, which gives each chain's share of steps at k = 1. A chain
starts at k = 0, and its first tenth is burn-in.
"""

# ruff: noqa: NPY002
# The legacy generator is the one that Numba keeps for each thread.

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from timing import over_devices

BETA = 0.1
COS, SIN = math.cos(BETA), math.sin(BETA)


class Problem(NamedTuple):
    """A record on the whole circle. A path is x = (first frequency, standard normal innovations).

    Attributes:
        y: the record in units of the noise.
        knot_frequency: this times x is the frequency at each knot.
        cubics: this times x is each block's four coefficients of phase, in radians.
        powers: the powers 0 to 3 of the time within a block.
        q, log_odds: a birth has the log ratio `log_odds` + q |Dᴴy|².
    """

    y: np.ndarray
    knot_frequency: np.ndarray
    cubics: np.ndarray
    powers: np.ndarray
    q: float
    log_odds: float


def problem_of(y, model, n_blocks):
    span, gamma = len(y) // n_blocks, model.gamma * model.dt**1.5
    root = gamma * np.linalg.cholesky([[span**3 / 3, span**2 / 2], [span**2 / 2, span]])
    knots = np.zeros((n_blocks + 1, 2, 1 + 2 * n_blocks))
    knots[0, 1, 0] = 1
    for j in range(n_blocks):
        knots[j + 1] = np.array([[1, span], [0, 1]]) @ knots[j]
        knots[j + 1, :, 1 + 2 * j : 3 + 2 * j] = root
    ends = [[1, 0, 0, 0], [0, 1, 0, 0], [1, span, span**2, span**3], [0, 1, 2 * span, 3 * span**2]]
    cubics = np.linalg.solve(ends, np.concatenate([knots[:-1], knots[1:]], axis=1))
    ratio = model.noise_var / model.amplitude_var
    q = 1 / (len(y) + ratio)
    return Problem(
        y=np.asarray(y, complex) / math.sqrt(model.noise_var),
        knot_frequency=knots[:, 1].copy(),
        cubics=2 * np.pi * cubics.reshape(4 * n_blocks, -1),
        powers=np.arange(span) ** np.arange(4.0)[:, None],
        q=q,
        log_odds=math.log(model.prior_signal / (1 - model.prior_signal) * q * ratio),
    )


def numpy_chains(problem, n_chains, n_steps, dtype=np.float64):
    """One chain after another on one core. NumPy's sine is vectorised in float32 alone."""
    knot_frequency, q, log_odds = problem.knot_frequency, problem.q, problem.log_odds
    cubics, powers = problem.cubics.astype(dtype), problem.powers.astype(dtype)
    y = problem.y.astype(np.result_type(dtype, np.complex64))
    parts = np.array([y.real, y.imag])

    def correlation_power(phase):
        if dtype == np.float64:
            return abs(y @ np.exp(-1j * phase)) ** 2
        (a, b), (c, d) = (parts @ np.cos(phase)).tolist(), (parts @ np.sin(phase)).tolist()
        return (a + d) ** 2 + (b - c) ** 2

    def chain(rng):
        moves = (rng.random(n_steps) < 0.5).tolist()
        tests, places = np.log(rng.random(n_steps)).tolist(), rng.random(n_steps).tolist()
        normals = iter(rng.standard_normal((sum(moves), cubics.shape[1]), dtype))
        present, x, weight, count = False, None, 0.0, 0
        for step, (move, test, place) in enumerate(zip(moves, tests, places, strict=True)):
            if move:
                new = next(normals)
                if present:
                    new = COS * x + SIN * new
                    pivot = knot_frequency[int(place * len(knot_frequency))]
                    new[0] = (new[0] + pivot @ (x - new)) % 1
                else:
                    new[0] = place
                phase = ((cubics @ new).reshape(-1, 4) @ powers).ravel()
                proposed = log_odds + q * correlation_power(phase)
                if test < proposed - (weight if present else 0):
                    present, x, weight = True, new, proposed
            elif present and test < -weight:
                present = False
            count += present and step >= n_steps // 10
        return count / (n_steps - n_steps // 10)

    return lambda seed: np.array([chain(r) for r in np.random.default_rng(seed).spawn(n_chains)])


def numba_chains(problem, n_chains, n_steps):
    """Compiled chains, a thread to a core, with no allocation inside a step."""
    import numba

    y, knot_frequency, cubics, powers, q, log_odds = problem
    (n_knots, size), span = knot_frequency.shape, powers.shape[1]

    @numba.njit(fastmath=True)
    def dot(a, b):
        total = 0.0
        for i in range(size):
            total += a[i] * b[i]
        return total

    @numba.njit(fastmath=True)
    def log_ratio(y, x):
        total = 0j
        for block in range(n_knots - 1):
            a, b = dot(cubics[4 * block], x), dot(cubics[4 * block + 1], x)
            c, d = dot(cubics[4 * block + 2], x), dot(cubics[4 * block + 3], x)
            for t in range(span):
                phase = a + t * (b + t * (c + t * d))
                total += y[block * span + t] * complex(math.cos(phase), -math.sin(phase))
        return log_odds + q * (total.real**2 + total.imag**2)

    @numba.njit(fastmath=True)
    def chain(y, seed):
        np.random.seed(seed)
        x, new = np.zeros(size), np.zeros(size)
        present, weight, count = False, 0.0, 0
        for step in range(n_steps):
            if np.random.random() < 0.5:
                for i in range(size):
                    normal = np.random.standard_normal()
                    new[i] = COS * x[i] + SIN * normal if present else normal
                place = np.random.random()
                pivot = knot_frequency[int(place * n_knots)]
                new[0] = (new[0] + dot(pivot, x) - dot(pivot, new)) % 1 if present else place
                proposed = log_ratio(y, new)
                test = math.log(np.random.random())
                if test < proposed - (weight if present else 0.0):
                    present, x, new, weight = True, new, x, proposed
            elif present and math.log(np.random.random()) < -weight:
                present = False
            count += present and step >= n_steps // 10
        return count / (n_steps - n_steps // 10)

    @numba.njit(parallel=True)
    def chains(y, seed):
        shares = np.empty(n_chains)
        for i in numba.prange(n_chains):
            shares[i] = chain(y, seed * n_chains + i)
        return shares

    return lambda seed: chains(y, seed)


def blackjax_chains(problem, n_chains, n_steps):
    """Metropolis-Hastings on (k, x), mapped over chains, a share to each core.

    Every proposal keeps the prior of x, so the density is the likelihood ratio alone. A batch
    cannot skip the likelihood for its deaths and stays.
    """
    import blackjax

    y, knot_frequency, cubics, powers = map(jnp.asarray, problem[:4])

    def log_density(position):
        present, x = position
        phase = ((cubics @ x).reshape(-1, 4) @ powers).ravel()
        cos, sin = jnp.cos(phase), jnp.sin(phase)
        real, imag = cos @ y.real + sin @ y.imag, cos @ y.imag - sin @ y.real
        return jnp.where(present, problem.log_odds + problem.q * (real**2 + imag**2), 0.0)

    def propose(key, position):
        present, x = position
        uniform_key, normal_key = jax.random.split(key)
        move, place = jax.random.uniform(uniform_key, (2,))
        normal = jax.random.normal(normal_key, x.shape)
        new = COS * x + SIN * normal
        pivot = knot_frequency[(place * len(knot_frequency)).astype(int)]
        updated = new.at[0].set((new[0] + pivot @ (x - new)) % 1)
        return move < 0.5, jnp.where(present, updated, normal.at[0].set(place))

    sampler = blackjax.rmh(log_density, propose)

    def chain(key):
        def step(state, key):
            state, _ = sampler.step(key, state)
            return state, state.position[0]

        start = sampler.init((jnp.array(False), jnp.zeros(cubics.shape[1])))
        return jax.lax.scan(step, start, jax.random.split(key, n_steps))[1][n_steps // 10 :].mean()

    run = over_devices(chain, batch=0)
    return lambda seed: run(jax.random.split(jax.random.key(seed), n_chains))
