"""The reversible-jump detector."""

import math
from collections.abc import Callable
from typing import Literal

from jax import Array
from jax.typing import ArrayLike

from jaxdet.detectors.rjmcmc_result import RjmcmcResult, in_user_units
from jaxdet.errors import InputError, count, finite, positive, probability, require_memory
from jaxdet.model.draws import checked_key
from jaxdet.model.observation import observe
from jaxdet.model.parameters import Model, Scales
from jaxdet.samplers import paper
from jaxdet.samplers.driver import N_SEGMENTS, Schedule
from jaxdet.samplers.problem import Problem, Settings
from jaxdet.samplers.runs import long, published, short
from jaxdet.samplers.runs.posterior import Posterior

Sampler = Callable[[Array, Problem, Settings], Posterior]

# Chains, steps and the share of burn-in.
_DEFAULTS = {"informed": (32, 64, 0.25), "paper": (1, 100_000, 0.1)}
_LEAST_KEPT = 4


def rjmcmc(
    key: Array,
    y: ArrayLike,
    model: Model,
    moves: Literal["informed", "paper"] = "informed",
    n_chains: int | None = None,
    n_steps: int | None = None,
    n_blocks: int | None = None,
    *,
    weights: ArrayLike | None = None,
    burn_in: float | None = None,
    move_probability: float = 0.5,
    beta: float = 0.1,
    thin: int | None = None,
) -> RjmcmcResult:
    """Sample whether one record holds a signal, and the signal's path.

    Args:
        key: a JAX random key.
        y: the complex record.
        model: its model. `prior_signal` sets the prior odds.
        moves: "informed" proposes from the data; "paper" is the published sampler, corrected.
        n_chains: 32 informed chains by default, or the paper's one.
        n_steps: for each chain, burn-in included: 64 informed steps, or the paper's 100,000.
        n_blocks: N_b; by default from the coherence time. The informed moves add knots where a
            loud signal or a long record needs them.
        weights: one a sample, where the noise variance is `noise_var / weight`; zero for a gap.
        burn_in: the share of the steps that is discarded: a quarter, or a tenth for "paper".
            The informed moves adapt during it alone.
        move_probability: the chance that a step tries a birth or an update, not a death.
        beta: β, the angle of the paper's update.
        thin: keep the state every so many steps, as `.trace`.
    """
    if moves not in _DEFAULTS:
        raise InputError(f'moves must be "informed" or "paper"; got {moves!r}')
    data, scales = observe(y, model, weights), Scales.of(model)
    n = data.weighted.shape[0]
    if n_blocks is not None:
        n_blocks = count("n_blocks", n_blocks, most=n)
    chains, steps, share = _DEFAULTS[moves]
    n_steps = count("n_steps", steps if n_steps is None else n_steps, most=2**31 - 1)
    n_chains = count("n_chains", chains if n_chains is None else n_chains)
    sampler, n_blocks = _route(moves, n, scales, n_blocks, n_chains * n_steps)
    p = probability("move_probability", move_probability)
    settings = Settings(
        n_chains=n_chains,
        n_blocks=n_blocks,
        schedule=_schedule(n_steps, p, share if burn_in is None else burn_in, thin),
        move_probability=p,
        beta=positive("beta", beta),
        log_prior_odds=math.log(model.prior_signal / (1 - model.prior_signal)),
        total_steps=n_chains * n_steps,
    )
    _require_memory(n, settings, dense=sampler is not long.sample)
    problem = Problem.of(data, scales)
    found = sampler(checked_key(key), problem, settings)
    return in_user_units(found, problem, model, settings, thin is not None, sampler is long.sample)


def _route(
    moves: str, n: int, scales: Scales, n_blocks: int | None, total_steps: int
) -> tuple[Sampler, int]:
    if moves == "paper":
        return published.sample, n_blocks or paper.default_blocks(n, scales)
    if short.suits(n, scales):
        return short.sample, n_blocks or short.default_blocks(n, scales, total_steps)
    return long.sample, max(n_blocks or 1, long.default_blocks(n, scales))


def _schedule(n_steps: int, p: float, burn_in: float, thin: int | None) -> Schedule:
    if not 0 <= finite("burn_in", burn_in) < 1:
        raise InputError(f"burn_in is a share of the steps, from 0 to below 1; got {burn_in:g}")
    n_saved = N_SEGMENTS if thin is None else n_steps // count("thin", thin)
    schedule = Schedule.of(round(n_steps * p), burn_in, n_saved)
    if schedule.n_segments - schedule.n_warm_up < _LEAST_KEPT:
        raise InputError(
            f"n_steps = {n_steps} leaves fewer than {_LEAST_KEPT} states after the burn-in: "
            f"raise n_steps, or lower {'burn_in' if thin is None else 'thin or burn_in'}"
        )
    return schedule


def _require_memory(n: int, settings: Settings, dense: bool) -> None:
    saved = 64 * settings.schedule.n_segments * settings.n_blocks
    matrices = 400 * settings.n_blocks**2 if dense else 0
    require_memory(
        "rjmcmc",
        settings.n_chains * (saved + 32 * n) + matrices,
        "use fewer chains or blocks, a larger thin, or jaxdet.evidence",
    )
