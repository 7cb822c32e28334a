"""Show which stage a search is at: a bar on a terminal, and an occasional line in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

Report = Callable[[str, float], None]
"""Takes a stage's name and the share of it that is done."""

_LOG_SECONDS = 20.0


@contextlib.contextmanager
def reporter(shown: bool) -> Iterator[Report]:
    """The function to tell of progress. It writes to stderr alone."""
    console = Console(stderr=True, force_jupyter=False)
    if shown and console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task("reading", total=1)
            yield lambda stage, done: bar.update(task, description=stage, completed=0.99 * done)
        return
    last = time.monotonic()

    def log(stage: str, done: float) -> None:
        nonlocal last
        if shown and time.monotonic() - last >= _LOG_SECONDS:
            last = time.monotonic()
            print(f"{stage}: {done:.0%}", file=sys.stderr, flush=True)

    yield log
