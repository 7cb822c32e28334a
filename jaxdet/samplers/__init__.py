"""Reversible-jump kernels, for people who write their own loop or their own move.

The kernels count time in samples, so a frequency is in cycles a sample: multiply by 1/dt for Hz.
Chains lie along the last axis of every array.
"""

from jaxdet.model.basis import Path
from jaxdet.samplers.driver import Schedule, run
from jaxdet.samplers.kernel import Birth, Info, Kernel, Noise, State, accept, reversible_jump
from jaxdet.samplers.paper import make_target, pivot_update, prior_birth
from jaxdet.samplers.target import Target

__all__ = [
    "Birth",
    "Info",
    "Kernel",
    "Noise",
    "Path",
    "Schedule",
    "State",
    "Target",
    "accept",
    "make_target",
    "pivot_update",
    "prior_birth",
    "reversible_jump",
    "run",
]
