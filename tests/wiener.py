"""The closed-form covariance of a Wiener frequency and its integral, and a check against it."""

import numpy as np


def covariance(times, gamma):
    """Of (phases, frequencies) at `times`, both starting from zero."""
    s, t = np.meshgrid(times, times, indexing="ij")
    first, last = np.minimum(s, t), np.maximum(s, t)
    cross = np.where(s <= t, s**2 / 2, s * t - t**2 / 2)
    return gamma**2 * np.block([[first**2 * (3 * last - first) / 6, cross], [cross.T, first]])


def worst_z(samples, expected):
    """The largest error of the whitened second moments of `samples`, in standard errors."""
    white = np.linalg.solve(np.linalg.cholesky(expected), np.asarray(samples, float))
    size, count = white.shape
    error = white @ white.T / count - np.eye(size)
    return np.abs(error / np.sqrt((1 + np.eye(size)) / count)).max()
