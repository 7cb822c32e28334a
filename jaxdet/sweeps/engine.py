"""Compile the programs of a sweep, and run blocks of trials on the local devices."""

import itertools
import math
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdet.errors import require_memory
from jaxdet.sweeps import batching, trials
from jaxdet.sweeps.catalogue import Entry
from jaxdet.sweeps.chunks import Columns
from jaxdet.sweeps.configuration import Configuration, Series
from jaxdet.sweeps.devices import usable_cores
from jaxdet.sweeps.reweighting import weighing

_BLOCK_BYTES = 2**22  # of records on a device at a time, unless one batch needs more
_BLOCK_ROWS = 1024
_COMPILER_THREADS = 4
_MEMORY_SHARE = 0.75


class Stage(NamedTuple):
    """A function of one trial, and how many trials it takes at a time."""

    function: Callable[[Any], Any]
    batch: int


class Engine:
    """Draws a block of records once, and runs each detector on it with a batch size of its own.

    Making an engine traces the detectors, so their complaints come before anything is written.

    Attributes:
        smallest_block: one batch a device, of the stage with the smallest.
        largest_block: the most trials that `launch` takes.
    """

    def __init__(
        self,
        configuration: Configuration,
        detectors: dict[str, Entry],
        kinds: Collection[str],
        most_trials: int,
        batch_size: int | None = None,
    ) -> None:
        self._configuration = configuration
        self._mesh = Mesh(np.array(jax.local_devices()), (batching.AXIS,))
        self._most_batch = 1 << (math.ceil(most_trials / self._mesh.size) - 1).bit_length()
        self._fixed_batch = batch_size and min(batch_size, self._most_batch)
        self._compiled: dict[Stage, Any] = {}

        n_samples = configuration.n_samples
        require_memory(f"a record of {n_samples:,} samples", 64 * n_samples, "use fewer samples")
        self._ticket = self._tickets(0.0, np.zeros(()))
        self._draw, self._trial = self._stage(
            trials.drawing(configuration.injected, n_samples), self._ticket
        )
        self._stages = self._plan(detectors, kinds)
        self._batch = max(stage.batch for stage in self._all_stages())
        rows = min(_BLOCK_BYTES // batching.n_bytes(self._trial), _BLOCK_ROWS)
        self._rows = max(math.ceil(rows / self._batch), 1) * self._batch
        self.smallest_block = min(stage.batch for stage in self._all_stages()) * self._mesh.size
        self.largest_block = self._rows * self._mesh.size

    def _stage(self, function: Any, example: Any) -> tuple[Stage, Any]:
        """The stage for a jitted function, and the shapes of its result."""
        traced = function.trace(example)
        bytes_each = batching.working_bytes(traced.jaxpr)
        batch = self._fixed_batch or batching.batch_size(bytes_each, self._mesh.devices[0])
        if self._fixed_batch:
            require_memory(f"a batch of {batch:,}", batch * bytes_each, "use a smaller batch size")
        return Stage(function, min(batch, self._most_batch)), traced.out_info

    def _plan(self, detectors: dict[str, Entry], kinds: Collection[str]) -> dict[str, list[Stage]]:
        configuration = self._configuration
        stages: dict[str, list[Stage]] = {"noise": [], "signal": [], "weights": []}
        if "weights" in kinds:
            stages["weights"] = [self._stage(weighing(configuration.injected), self._trial)[0]]
        for label in configuration.detectors if {"noise", "signal"} & set(kinds) else ():
            measure = trials.measuring(label, detectors[label], configuration.model)
            full, result = self._stage(measure, self._trial)
            has_track = result.track_rmse is not None
            bare = Stage(trials.without_track(measure), full.batch) if has_track else full
            stages["noise"].append(bare)
            stages["signal"].append(full if configuration.tracks else bare)
        return {kind: stages[kind] for kind in kinds}

    def _all_stages(self) -> list[Stage]:
        return list(dict.fromkeys(itertools.chain([self._draw], *self._stages.values())))

    def _tickets(self, snr: float, index: np.ndarray) -> trials.Ticket:
        return trials.Ticket(
            seed=np.full(index.shape, self._configuration.seed, np.uint32),
            index=index.astype(np.uint32),
            snr=np.full(index.shape, snr, self._configuration.precision),
        )

    def _program(self, stage: Stage) -> tuple[Any, tuple[Any, Any]]:
        split = NamedSharding(self._mesh, PartitionSpec(batching.AXIS))
        rows = jax.tree.map(
            lambda one: jax.ShapeDtypeStruct(
                (self.largest_block, *one.shape), one.dtype, sharding=split
            ),
            self._ticket if stage.function is self._draw.function else self._trial,
        )
        return batching.batched(stage.function, self._mesh, stage.batch), (rows, np.int32(0))

    def programs(self) -> list[tuple[Any, tuple[Any, Any]]]:
        """Each jitted program that a block may pass through, with the shapes of its arguments."""
        return [self._program(stage) for stage in self._all_stages()]

    def _lowered(self, stage: Stage) -> Any:
        program, arguments = self._program(stage)
        return program.lower(*arguments)

    def compile(self) -> None:
        """Compile every program, several at a time."""
        pool = ThreadPoolExecutor(min(usable_cores(), _COMPILER_THREADS))
        try:
            jobs = {one: pool.submit(self._lowered(one).compile) for one in self._all_stages()}
            self._compiled = {one: self._fitted(one, job.result()) for one, job in jobs.items()}
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _fitted(self, stage: Stage, compiled: Any) -> Any:
        """Shrink a batch of our choosing until the compiler agrees that it fits in memory."""
        needed = getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)
        room = _MEMORY_SHARE * batching.free_bytes(self._mesh.devices[0])
        if self._fixed_batch or stage.batch == 1 or needed <= room:
            return compiled
        batch = batching.power_of_two_below(stage.batch * room / needed)
        smaller = stage._replace(batch=batch)
        return self._fitted(smaller, self._lowered(smaller).compile())

    def launch(self, series: Series, index: np.ndarray) -> Callable[[], Columns]:
        """Start the trials of these indices. The function returned waits for their results."""
        n_devices = self._mesh.size
        each = math.ceil(len(index) / n_devices)
        dealt = np.resize(index, (self._rows, n_devices)).T.ravel()
        whole_batches = math.ceil(each / self._batch) * self._batch
        drawn = self._compiled[self._draw](
            self._tickets(series.snr, dealt), np.int32(whole_batches)
        )
        results = [self._compiled[s](drawn, np.int32(each)) for s in self._stages[series.kind]]

        marks = drawn.mark

        def gather(values: Any) -> np.ndarray:
            if values is None:
                return np.full(len(index), np.nan, self._configuration.precision)
            return np.asarray(values).reshape(n_devices, -1).T.ravel()[: len(index)].copy()

        def wait() -> Columns:
            def table(name: str) -> np.ndarray:
                return np.column_stack([gather(getattr(result, name)) for result in results])

            if series.kind == "noise":
                return {"index": index, "statistic": table("statistic")}
            columns = {"index": index, "mark": gather(marks)}
            if series.kind == "signal":
                return columns | {name: table(name) for name in trials.Measurement._fields}
            return columns | {name: gather(one) for name, one in results[0]._asdict().items()}

        return wait
