"""A conditional that still saves work under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Tree = TypeVar("Tree")


def varying_like(tree: Tree, *others: object) -> Tree:
    """`tree`, typed to vary over the `shard_map` axes that `others` do, as a loop's carry must."""
    axes = frozenset().union(*(_axes(leaf) for leaf in jax.tree.leaves((tree, others))))

    def cast(leaf: Array) -> Array:
        missing = tuple(axes - _axes(leaf))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(cast, tree)


def _axes(leaf: Array) -> frozenset[str]:
    kind = jax.typeof(leaf)
    manual = getattr(kind, "manual_axis_type", None)
    return manual.varying if manual is not None else getattr(kind, "vma", frozenset())


def only_if(condition: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` where `condition` holds, else `otherwise`.

    Under `vmap`, `lax.cond` runs both branches always. This loop of at most one trip runs
    `compute` only if some record of the batch needs it. The `cond` inside it, on a flag that is
    never batched, keeps the compiler from hoisting that work out of the loop.
    """

    def trip(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        trips, value = carry
        return trips + 1, jax.lax.cond(
            trips == 0, lambda: varying_like(compute(), value), lambda: value
        )

    def needed(carry: tuple[Array, Tree]) -> Array:
        return condition & (carry[0] == 0)

    start = varying_like((jnp.int32(0), otherwise), condition)
    return jax.lax.while_loop(needed, trip, start)[1]
