"""A million trials, killed and resumed: their memory, and the reweighted tail against counts.

    python experiments/million_trials.py results/million

Runs `jaxdet sweep` with a tenth of the noise trials, then with all of them. The second run gets
SIGKILL part of the way and is started again. Compiling takes more memory than running and would
hide any growth, so a short run comes first and fills a compilation cache for the others.
The exit code is 1 if a check fails.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import jaxdet

KILL_AT = 0.4
MEMORY_LIMIT_GB = 2.0
MEMORY_GROWTH = 1.1
COUNTED_ALARMS = 100
DEEP_PF, DEEP_TOLERANCE = 1e-6, 0.3


def fraction_done(folder: Path) -> float:
    return jaxdet.load_sweep(folder).fraction_done if (folder / "chunks").exists() else 0.0


def run(
    options: argparse.Namespace, folder: Path, trials: int, null_trials: int, kill: bool = False
) -> float:
    """Run the command to its end, or until it is killed. Return its peak memory in GB."""
    command = [sys.executable, "-m", "jaxdet", "sweep", "--tails", "--out", str(folder)]
    command += ["--detector", options.detector, "--snr", str(options.snr)]
    command += ["--trials", str(trials), "--null-trials", str(null_trials)]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(options.out / "cache")}
    start = time.monotonic()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    try:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if kill and fraction_done(folder) >= KILL_AT:
                os.kill(process.pid, signal.SIGKILL)
            time.sleep(0.5)
    finally:
        process.kill()
    _, status, usage = ended
    if status and not (kill and os.WIFSIGNALED(status)):
        sys.exit(f"the sweep failed: {' '.join(command)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(
        f"{null_trials:>9,} noise trials: {'killed' if status else 'ended'} at "
        f"{fraction_done(folder):.0%} after {time.monotonic() - start:.0f} s, peak {peak:.3f} GB",
        flush=True,
    )
    return peak


def check(passed: bool, text: str) -> bool:
    print("pass" if passed else "FAIL", text)
    return passed


def check_tails(result: jaxdet.Sweep, detector: str) -> list[bool]:
    threshold = np.sort(result.statistics(detector))[-COUNTED_ALARMS - 1]
    (near,), (deep,) = result.tail(detector, threshold), result.thresholds(DEEP_PF)
    counted, counting_error = (
        np.array([near.false_alarms, near.false_alarms**0.5]) / near.null_trials
    )
    sigmas = (near.pf - counted) / np.hypot(near.pf_error, counting_error)
    half_width = 1.96 * deep.pf_error / deep.pf
    return [
        check(
            near.reliable and abs(sigmas) < 3,
            f"above {threshold:.3f}: reweighted {near.pf:.3g} ± {near.pf_error:.2g}, "
            f"counted {counted:.3g} ± {counting_error:.2g} ({sigmas:+.1f} σ)",
        ),
        check(
            deep.reliable and half_width <= DEEP_TOLERANCE,
            f"above {deep.threshold:.3f}: Pf {deep.pf:.3g} to {half_width:.0%} (95 %), "
            f"from {deep.effective_trials:.0f} effective trials",
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="a new folder")
    parser.add_argument("--detector", default="rjmcmc")
    parser.add_argument("--snr", type=float, default=0.15)
    parser.add_argument("--null-trials", type=int, default=1_000_000)
    parser.add_argument("--injections", type=int, default=10_000)
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists: the runs must start from nothing")
    tenth, whole = options.out / "tenth", options.out / "whole"

    injections, null_trials = options.injections, options.null_trials
    compiling_peak = run(options, options.out / "warm-up", injections // 10, injections // 10)
    small_peak = run(options, tenth, injections // 10, null_trials // 10)
    killed_peak = run(options, whole, injections, null_trials, kill=True)
    kept = fraction_done(whole)
    peak = max(killed_peak, run(options, whole, injections, null_trials))

    result = jaxdet.load_sweep(whole)
    unbroken = jaxdet.load_sweep(tenth).statistics(options.detector)
    resumed = result.statistics(options.detector)[: len(unbroken)]
    same = np.isclose(resumed, unbroken, atol=1e-4).mean()
    checks = [
        check(kept < 1 and result.complete, f"killed with {kept:.0%} kept, and resumed to the end"),
        check(same == 1, f"{same:.3%} of the smaller sweep's trials have the same statistic"),
        check(
            max(peak, compiling_peak) < MEMORY_LIMIT_GB and peak < MEMORY_GROWTH * small_peak,
            f"peak memory {peak:.3f} GB, {peak / small_peak:.2f} times that of a tenth the trials; "
            f"{compiling_peak:.3f} GB while compiling",
        ),
        *check_tails(result, options.detector),
    ]
    print(result)
    sys.exit(not all(checks))


if __name__ == "__main__":
    main()
