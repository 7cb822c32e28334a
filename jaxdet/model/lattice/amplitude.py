"""The integral over the amplitude, from the filter's values at a few nodes.

The variable is the strength u = |a|/√q, so that u² is about η. With the amplitude's prior charged
to the blocks, the filter gives e(u) = log E[exp(2u √q Re Dᴴy)] - u², and the Bayes factor is
(qσ²/Δ) ∫ 2u exp(e) du. e is smooth and even, so a spline carries it between the nodes.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_NODES = 5  # at resolution 1
_RESOLVED = 25.0  # η a coherence time up to which 12 phases resolve a path
_FIRST_NODE = 1.6  # noise alone has e near zero up to about this times (N/τ)^(1/4)
_SPACING = 0.45  # of the quadrature; no peak of exp(e) has a standard deviation under 0.7
_BEYOND = 5.0  # how far the quadrature runs past the last node


def strength_nodes(coherence_times: float, resolution: float) -> np.ndarray:
    """Nodes for a record N/τ coherence times long. The lattice resolves none past the last."""
    spans = coherence_times + 0.6
    first, last = _FIRST_NODE**2 * math.sqrt(spans), _RESOLVED * resolution * spans
    # Even steps in u for the weakest signals, then even ratios.
    return np.sqrt(np.geomspace(first + 4, last + 4, max(4, round(_NODES * resolution))) - 4)


def _spline(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix from values at `nodes` to `points` of a cubic spline that is flat and 0 at 0."""

    def basis(u: np.ndarray) -> np.ndarray:
        x, knots = u[:, None] / nodes[-1], np.append(0, nodes[:-2]) / nodes[-1]
        return np.hstack([x**2, np.maximum(x - knots, 0) ** 3])

    return basis(points) @ np.linalg.inv(basis(nodes))


def integrate_strength(values: Array, nodes: np.ndarray) -> tuple[Array, Array]:
    """log ∫ 2u exp(e) du and the posterior mean of u², from e of shape (cells, nodes).

    Past the last node one path prevails, so e + u² goes on as a straight line.
    """
    last, gap = nodes[-1], nodes[-1] - nodes[-2]
    slope = np.append(np.zeros(len(nodes) - 2), [-1 / gap, 1 / gap])
    points = np.arange(_SPACING / 2, last + _BEYOND, _SPACING)
    past = np.maximum(points - last, 0)
    matrix = _spline(nodes, points - past) + past[:, None] * slope
    weights = 2 * points * _SPACING
    weights[0] *= 11 / 12  # the midpoint rule's end correction
    offset = np.log(weights) - past * (past + gap)

    dtype = values.dtype
    terms = jnp.matmul(matrix.astype(dtype), values.T, precision=jax.lax.Precision.HIGHEST)
    terms += offset.astype(dtype)[:, None]
    peak = terms.max(axis=0)
    terms = jnp.exp(terms - peak)
    total = terms.sum(axis=0)
    mean_square = (terms * (points**2).astype(dtype)[:, None]).sum(axis=0) / total

    # A peak near or past the quadrature's end is a whole Gaussian.
    beyond = ((values[:, -1] - values[:, -2]) / float(gap) - float(gap)) / 2
    is_past = beyond > _BEYOND / 2
    strength = float(last) + beyond
    scale = jnp.where(is_past, 2 * math.sqrt(math.pi) * strength, total)
    return (
        jnp.where(is_past, values[:, -1] + beyond**2, peak) + jnp.log(scale),
        jnp.where(is_past, strength**2, mean_square),
    )
