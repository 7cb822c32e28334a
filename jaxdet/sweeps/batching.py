"""Map a function of one trial over devices, in batches that suit their cache or memory."""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

AXIS = "trials"
# Starting an operation costs more than missing the cache below the first; the second gains no more.
_CPU_BATCHES = (8, 32)
_CPU_BATCH_BYTES = 2**26
_ACCELERATOR_BATCH = 2**14
_LIVE_OPERATIONS = 4  # a program's peak memory over that of its largest operation, roughly


@functools.lru_cache(maxsize=32)
def batched(function: Callable[[Any], Any], mesh: Mesh, batch: int) -> Any:
    """Compile `(rows, n_wanted) -> results`, where each device maps over its share of the rows.

    A device skips the batches past its first `n_wanted` rows, and gives zeros for them. So one
    compiled shape serves every amount of work.
    """
    on_batch = jax.jit(jax.vmap(function))

    def on_device(rows: Any, n_wanted: Array) -> Any:
        def step(item: tuple[Array, Any]) -> Any:
            first, some = item
            shapes = jax.eval_shape(on_batch, some)
            return jax.lax.cond(
                first < n_wanted,
                lambda: on_batch(some),
                lambda: jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes),
            )

        batches = jax.tree.map(lambda leaf: leaf.reshape(-1, batch, *leaf.shape[1:]), rows)
        firsts = jnp.arange(0, len(jax.tree.leaves(rows)[0]), batch)
        results = jax.lax.map(step, (firsts, batches))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), results)

    split, whole = PartitionSpec(AXIS), PartitionSpec()
    # No value crosses devices, and unchecked types let a user's `scan` start from a constant.
    return jax.jit(
        jax.shard_map(
            on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
        )
    )


def n_bytes(tree: Any) -> int:
    """The size of some arrays, or of their descriptions."""
    arrays = [leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "dtype")]
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in arrays)


def working_bytes(jaxpr: Any) -> int:
    """The most that one operation of a traced function reads and writes.

    The compiler's own analysis is more exact, but would cost a second compilation.
    """
    return max(_operation_bytes(jaxpr), default=1)


def _operation_bytes(jaxpr: Any) -> Iterator[int]:
    for equation in jaxpr.eqns:
        inner = [part for part in jax.tree.leaves(equation.params) if hasattr(part, "eqns")]
        for part in inner:
            yield from _operation_bytes(part)
        if not inner:
            yield n_bytes([variable.aval for variable in (*equation.invars, *equation.outvars)])


def batch_size(bytes_each: int, device: Any) -> int:
    """The power of two of trials that suits a CPU core's cache, or half a GPU's free memory."""
    if device.platform == "cpu":
        cached = np.clip(_cache_bytes() / bytes_each, *_CPU_BATCHES)
        return power_of_two_below(min(cached, _CPU_BATCH_BYTES / bytes_each))
    room = free_bytes(device) / 2 / _LIVE_OPERATIONS
    return power_of_two_below(min(room / bytes_each, _ACCELERATOR_BATCH))


def free_bytes(device: Any) -> float:
    """What a device's allocator can still give, or a cautious guess if it does not say."""
    memory = device.memory_stats() or {}
    return memory.get("bytes_limit", 2**31) - memory.get("bytes_in_use", 0)


def power_of_two_below(limit: float) -> int:
    """The largest power of two up to `limit`, and at least one."""
    return 1 << max(int(limit), 1).bit_length() - 1


@functools.cache
def _cache_bytes() -> int:
    """The size of a core's second-level cache."""
    try:
        text = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        return int(text.strip().removesuffix("K")) * 1024
    except (OSError, ValueError):
        return 2**20
