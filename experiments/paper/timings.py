"""The run time of the paper's sampler against blocks and steps. Run it on a quiet machine."""

import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array

from experiments.paper.chain import STEPS_A_CALL, paper_kernel
from experiments.paper.output import table
from experiments.paper.records import batch_size, over_devices, simulated
from experiments.paper.setting import Job
from jaxdet import samplers

STEPS = (5000, 10_000, 50_000, 100_000)
PUBLISHED_SECONDS = {
    20: (0.2771, 0.5717, 2.9692, 5.7394),
    200: (0.6078, 1.1936, 5.9269, 12.8379),
    1000: (2.4641, 4.9219, 25.4540, 51.1769),
}


def steps_present(n_blocks: int, index: Array, n_steps: Array) -> Array:
    """Simulate a record and run one chain on it. The step count is traced, to compile only once."""
    record, chain_key = simulated(index)
    _, kernel = paper_kernel(record.y, n_blocks)

    def advance(step: Array, carry: tuple[samplers.State, Array]) -> tuple[samplers.State, Array]:
        state, info = kernel.step(jax.random.fold_in(chain_key, step), carry[0])
        return state, carry[1] + info.present[0]

    return jax.lax.fori_loop(0, n_steps // STEPS_A_CALL, advance, (kernel.init(1), 0.0))[1]


def _seconds(chain: Callable[..., Array], shape: tuple[int, ...], repeats: int) -> list[float]:
    """The mean time a record for each step count, with the compilation left out."""
    index = np.arange(repeats * int(np.prod(shape))).reshape(repeats, *shape)
    chain(index[0], np.full(shape, 2)).block_until_ready()
    seconds = []
    for n_steps in STEPS:
        start = time.perf_counter()
        for some in index:
            chain(some, np.full(shape, n_steps)).block_until_ready()
        seconds.append((time.perf_counter() - start) / index.size)
    return seconds


def run(job: Job) -> list[str]:
    rows = []
    for n_blocks, published in PUBLISHED_SECONDS.items():
        chain, batch = partial(steps_present, n_blocks), batch_size()
        repeats = job.counts.repeats
        times = {
            "the paper": published,
            "one record alone": _seconds(jax.jit(chain), (), repeats),
            f"a record among {batch}": _seconds(
                over_devices(chain), (batch,), -(-repeats // batch)
            ),
        }
        rows += [(n_blocks, name, *(f"{s:.3g}" for s in row)) for name, row in times.items()]
    return [
        table(("blocks", "seconds for", *(f"{n:,} steps" for n in STEPS)), rows),
        f"Devices: {jax.device_count()} × {jax.devices()[0].device_kind}; JAX {jax.__version__}.",
    ]
