"""Time `jaxdet detect` from a cold start, and measure its memory on an hour of 48 kHz audio."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from timing import installed

RATE, MINUTES, GAMMA = 48_000, 60, 0.003


def write_hour(path):
    """Noise, and a wandering line near 100 Hz at a C/N0 of 1 Hz, a minute at a time."""
    rng, n, noise = np.random.default_rng(0), 60 * RATE, 0.05
    frequency, phase = 100.0, 0.0
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for _ in range(MINUTES):
            steps = GAMMA * np.sqrt(1 / 100) * rng.normal(size=60 * 100)
            track = (frequency + np.cumsum(steps)).repeat(RATE // 100)
            cycles = phase + np.cumsum(track) / RATE
            frequency, phase = track[-1], cycles[-1] % 1
            file.write(noise * (rng.normal(size=n) + 2 / RATE**0.5 * np.cos(2 * np.pi * cycles)))


def run(label, file, scratch, cache):
    """One whole process: imports, reading, compiling, the search, the track and the figure."""
    command = [sys.executable, "-m", "jaxdet", "detect", file, "--band", "99", "101", "--json"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(scratch / cache)}
    start = time.perf_counter()
    process = subprocess.Popen(
        [*command, "--out", scratch / "out"], env=environment, stdout=subprocess.PIPE
    )
    found = json.load(process.stdout)
    usage = os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - start
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(
        f"{label}: {seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
        f"{gigabytes:.2f} GB; detected {found['detected']}, log B {found['log_bayes_factor']:.1f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds mains/")
    parser.add_argument("--only", choices=["mains", "hour"])
    arguments = parser.parse_args()
    installed()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if arguments.only != "hour":
            for name in ("with_hum.wav", "without_hum.wav"):
                for state in ("cold", "compiled before"):
                    run(f"{name}, {state}", arguments.data / "mains" / name, scratch, name)
        if arguments.only != "mains":
            write_hour(scratch / "hour.wav")
            run("an hour at 48 kHz, cold", scratch / "hour.wav", scratch, "hour")
