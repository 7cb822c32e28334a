"""Compare the samplers' log Bayes factors, and their stated errors, with the reference values."""

import argparse
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxdet

# The paper's count of k saturates on a signal, so it is judged on noise alone.
RUNS = {
    "informed, the defaults": ({}, np.inf),
    "informed, 16 × 16, 4 blocks": ({"n_chains": 16, "n_steps": 16, "n_blocks": 4}, np.inf),
    "informed, 16 × 5,000 steps": ({"n_chains": 16, "n_steps": 5000}, np.inf),
    "paper, 8 × 100,000 steps": ({"moves": "paper", "n_chains": 8}, 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds bayes_factors.npz")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with np.load(options.data / "bayes_factors.npz") as file:
        reference = dict(file)
    names = ("gamma", "noise_var", "amplitude_var", "dt")
    model = jaxdet.Model(**{name: float(reference[name]) for name in names})

    print(f"{'error in log B':28} records   mean median  worst  rms ÷ stated  converged")
    for title, (settings, loudest) in RUNS.items():
        chosen = reference["snr"] <= loudest
        keys = jax.random.split(jax.random.key(options.seed), chosen.sum())
        runs = map(partial(jaxdet.rjmcmc, model=model, **settings), keys, reference["y"][chosen])
        found, stated, converged = np.transpose(
            [(run.log_bayes_factor, run.log_bayes_factor_error, run.converged) for run in runs]
        )
        error = found - reference["log_bayes_factor"][chosen]
        print(
            f"{title:28} {len(error):7} {error.mean():+6.2f} {np.median(abs(error)):6.2f} "
            f"{abs(error).max():6.2f} {np.sqrt(np.mean((error / stated) ** 2)):13.2f} "
            f"{converged.mean():10.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
