"""Estimates from a run, their Monte Carlo errors, and whether the chains mixed.

Every input has shape (segments, chains) and holds no warm-up.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdet.samplers.kernel import Info

MOST_R_HAT = 1.1
MOST_ERROR = 0.5
LEAST_JUMPS = 20
_BATCHES = 16


class Estimate(NamedTuple):
    """Log posterior odds under the kernel's own prior odds, and their standard error."""

    log_odds: Array
    error: Array


class Mixing(NamedTuple):
    """Split R-hat, and the effective number of independent draws among those saved."""

    r_hat: Array
    effective_size: Array


class Acceptance(NamedTuple):
    """The mean probability of accepting each move; zero for a move never tried."""

    birth: Array
    death: Array
    update: Array


def _batches(series: Array) -> Array:
    """The draws in about sixteen batches, of shape (length, batches).

    Every chain is cut at least in two. Many short chains are pooled, as in the nested R-hat.
    """
    n_segments, n_chains = series.shape
    pools = max(n for n in range(1, _BATCHES // 2 + 1) if n_chains % n == 0)
    cuts = min(-(-_BATCHES // pools), n_segments // 2)
    length = n_segments // cuts
    pieces = series[n_segments - cuts * length :].reshape(cuts, -1, pools)
    return pieces.transpose(1, 0, 2).reshape(-1, cuts * pools)


def mixing(*series: Array) -> Mixing:
    """The worst mixing among several series."""
    batches = jnp.stack([_batches(x) for x in series])
    length, n_batches = batches.shape[1:]
    within = batches.var(axis=1, ddof=1).mean(axis=1) + 1e-20
    between = batches.mean(axis=1).var(axis=1, ddof=1) + 1e-20 / length
    pooled = within * (length - 1) / length + between
    size = n_batches * jnp.minimum(pooled / between, length)
    return Mixing(jnp.sqrt(pooled / within).max(), size.min())


def _log_ratio(above: list[Array], below: list[Array]) -> Estimate:
    """log(Π Σabove / Π Σbelow), with its error from the scatter of the batches."""
    signed = [(1, x) for x in above] + [(-1, x) for x in below]
    value = sum(sign * jnp.log(x.sum()) for sign, x in signed)
    influence = sum(sign * _batches(x).sum(axis=0) / _batches(x).sum() for sign, x in signed)
    influence = jnp.asarray(influence)
    error = jnp.sqrt(influence.size * influence.var(ddof=1))
    return Estimate(jnp.asarray(value), jnp.where(jnp.isfinite(error), error, jnp.inf))


def counted_odds(tally: Info) -> Estimate:
    """The paper's estimate: steps at k = 1 over steps at k = 0.

    Half a count on each side keeps it finite. Where it saturates it is a bound, with no error.
    """
    error = _log_ratio([tally.present], [tally.absent]).error
    return Estimate(jnp.log((tally.present.sum() + 0.5) / (tally.absent.sum() + 0.5)), error)


def bridged_odds(tally: Info) -> Estimate:
    """Mean acceptance of births over that of deaths, which detailed balance equates to the ratio
    of a birth. It is not finite if the chains never left one model."""
    return _log_ratio([tally.birth, tally.present], [tally.death, tally.absent])


def weighed_odds(tally: Info) -> Estimate:
    """The mean ratio of the births, which is importance sampling. It scatters more than the
    bridge, but does not need the chains to have settled at k = 1."""
    return _log_ratio([tally.birth_ratio], [tally.absent])


def acceptance(tally: Info) -> Acceptance:
    present, absent = jnp.maximum(tally.present.sum(), 1), jnp.maximum(tally.absent.sum(), 1)
    return Acceptance(
        tally.birth.sum() / absent, tally.death.sum() / present, tally.update.sum() / present
    )


def converged(tally: Info, estimate: Estimate, mix: Mixing) -> Array:
    """Whether the chains agree, have moved between the models, and have pinned the odds down."""
    agree = (mix.r_hat < MOST_R_HAT) & (estimate.error < MOST_ERROR)
    return agree & (tally.jumps.sum() >= LEAST_JUMPS)
