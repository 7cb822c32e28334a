"""Reproduce the paper's figures and tables. Run it again to resume it."""

import argparse
from pathlib import Path

import jax

import jaxdet
from experiments.paper import blocks, roc, timings, traces, tracks
from experiments.paper.setting import FULL, REDUCED, Job

ROOT = Path(__file__).resolve().parents[2]
STEPS = {
    "blocks": blocks.run,
    "traces": traces.run,
    "tracks": tracks.run,
    "roc": roc.run,
    "timings": timings.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("steps", nargs="*", help=f"any of {', '.join(STEPS)}; all by default")
    parser.add_argument("--full", action="store_true", help="use the paper's own trial counts")
    parser.add_argument("--results", type=Path, default=ROOT / "results" / "paper", metavar="DIR")
    parser.add_argument("--figures", type=Path, default=ROOT / "docs" / "figures", metavar="DIR")
    options = parser.parse_args()
    if unknown := [step for step in options.steps if step not in STEPS]:
        parser.error(f"there is no step {unknown[0]!r}: choose from {', '.join(STEPS)}")

    job = Job(FULL if options.full else REDUCED, options.results, options.figures)
    jaxdet.use_all_cores()
    jax.config.update("jax_compilation_cache_dir", str(job.results / "compiled"))
    try:
        for folder in (job.results, job.figures):
            folder.mkdir(parents=True, exist_ok=True)
        for step in options.steps or STEPS:
            print(f"## {step}\n", flush=True)
            tables = "\n\n".join(STEPS[step](job))
            (job.results / f"{step}.md").write_text(f"{tables}\n", encoding="utf-8")
            print(f"{tables}\n", flush=True)
    except (jaxdet.InputError, OSError) as error:
        parser.exit(2, f"{error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "Stopped. The same command resumes it.\n")
    print(f"The tables are in {job.results}, and the figures in {job.figures}")


if __name__ == "__main__":
    main()
