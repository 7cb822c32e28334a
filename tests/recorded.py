"""Made-up recordings. They share one length and rate, so that searches share compiled code."""

import numpy as np

RATE, SECONDS, BAND = 200.0, 64, (49.0, 51.0)
TIMES = np.arange(round(RATE * SECONDS)) / RATE


def noise(seed=0):
    """White, of variance one: a line of amplitude A has a C/N0 of A² RATE / 4."""
    return np.random.default_rng(seed).normal(size=len(TIMES))


def tone(frequency, amplitude):
    """A real line. `frequency` is one number, or one a sample."""
    cycles = np.cumsum(np.broadcast_to(frequency, TIMES.shape)) / RATE
    return amplitude * np.cos(2 * np.pi * cycles + 1)


def wander(start, gamma, seed=1):
    steps = np.random.default_rng(seed).normal(size=len(TIMES))
    return start + gamma * np.cumsum(steps) / np.sqrt(RATE)


def between(start, stop):
    return (start <= TIMES) & (stop > TIMES)
