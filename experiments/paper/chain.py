"""One chain of the paper's sampler on the public kernels, for loops that `rjmcmc` does not run."""

from jax import Array

from experiments.paper.setting import MODEL
from jaxdet import samplers

STEPS_A_CALL = 2
"""A kernel's step is a birth or an update and the deaths after it: two of the paper's steps."""


def paper_kernel(y: Array, n_blocks: int) -> tuple[samplers.Target, samplers.Kernel]:
    target = samplers.make_target(y, MODEL, n_blocks)
    birth, update = samplers.prior_birth(target), samplers.pivot_update(target)
    return target, samplers.reversible_jump(target, birth, update)
