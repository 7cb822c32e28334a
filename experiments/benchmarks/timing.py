"""What the benchmarks share: interleaved timing, and work spread over every core."""

import importlib.metadata
import importlib.util
import multiprocessing
import platform
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdet.sweeps.devices import usable_cores

_worker_task: list[Callable[..., Any]] = []


class Timing(NamedTuple):
    """The best of the timed calls, what the first call took beyond that, and the last result."""

    seconds: float
    compile_seconds: float
    result: Any


class SweepClock:
    """A `progress` function that times a sweep's trials apart from its compilation."""

    def __init__(self) -> None:
        self.compile_seconds = self.seconds = 0.0
        self.trials = 0
        self._made = time.perf_counter()
        self._done_before: int | None = None

    def __call__(self, done: int, total: int) -> None:
        elapsed = time.perf_counter() - self._made
        if self._done_before is None:
            self._done_before, self.compile_seconds = done, elapsed
        self.seconds, self.trials = elapsed - self.compile_seconds, done - self._done_before

    @property
    def seconds_a_trial(self) -> float:
        return self.seconds / self.trials


def race(contenders: dict[str, Callable[[], Any]], repeats: int) -> dict[str, Timing]:
    """Time each in turn, round after round, so that a busy spell slows them all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    results = {}
    for _ in range(1 + repeats):
        for name, run in contenders.items():
            start = time.perf_counter()
            results[name] = jax.block_until_ready(run())
            seconds[name].append(time.perf_counter() - start)
    return {
        name: Timing(min(rest), max(first - min(rest), 0), results[name])
        for name, (first, *rest) in seconds.items()
    }


def installed(*peers: str) -> list[str]:
    """Print the machine and the versions, and return the peers that are there."""
    found = [peer for peer in peers if importlib.util.find_spec(peer)]
    versions = (f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numpy", *found))
    print(f"{usable_cores()} {platform.machine()} cores; Python {platform.python_version()}")
    print(", ".join(versions))
    for peer in sorted(set(peers) - set(found)):
        print(f'{peer} is not installed and is skipped: pip install ".[peers]" adds it')
    return found


def over_devices(function: Callable[[Any], Any], batch: int | None) -> Callable[[Any], Any]:
    """Map a JAX function over rows, a share to each device, `batch` at a time (0 for all)."""
    split = _by_rows()
    mapped = jax.shard_map(
        lambda share: jax.lax.map(function, share, batch_size=batch),
        mesh=split.mesh,
        in_specs=split.spec,
        out_specs=split.spec,
        check_vma=False,
    )
    return jax.jit(mapped)


def dealt(rows: Any) -> Any:
    """`rows`, already on the devices that will work on them."""
    return jax.device_put(rows, _by_rows())


def _by_rows() -> NamedSharding:
    return NamedSharding(Mesh(np.array(jax.devices()), ("rows",)), PartitionSpec("rows"))


@contextmanager
def over_processes(
    prepare: Callable[[np.ndarray], Callable[[], np.ndarray]], rows: np.ndarray
) -> Iterator[Callable[[], np.ndarray]]:
    """Give a share of `rows` to one process a core. Only the calls that `prepare` returns count."""
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        workers = [
            stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(usable_cores())
        ]
        shares = zip(workers, np.array_split(rows, len(workers)), strict=True)
        for job in [worker.submit(_prepare, prepare, share) for worker, share in shares]:
            job.result()
        yield lambda: np.concatenate([job.result() for job in [w.submit(_work) for w in workers]])


def _prepare(prepare: Callable[[np.ndarray], Callable[[], np.ndarray]], rows: np.ndarray) -> None:
    _worker_task.append(prepare(rows))


def _work() -> np.ndarray:
    return _worker_task[0]()
