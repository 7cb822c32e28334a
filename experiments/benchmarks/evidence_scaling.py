"""How the evidence's time and memory grow with the record, up to a million samples in float32."""

import argparse
from functools import partial

import jax
import numpy as np
from timing import installed, race

import jaxdet

LONG_CASE = jaxdet.Model(gamma=128**-1.5)
NARROW = jaxdet.Model(gamma=1e-6, band=(0.1, 0.102))


def compiled(model, y):
    """The evidence for records like `y`, and the bytes that a call holds."""
    run = jax.jit(partial(jaxdet.evidence, model=model)).lower(y).compile()
    use = run.memory_analysis()
    return run, use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes


def scaling(lengths, repeats):
    """Records of each length hold a signal of SNR 0.15, with a coherence time of 128 samples."""
    calls, sizes = {}, {}
    for n in lengths:
        y = jaxdet.simulate(jax.random.key(0), LONG_CASE, n).y
        run, sizes[n] = compiled(LONG_CASE, y)
        calls[n] = partial(run, y)
    timings = race(calls, repeats)
    print(f"\n{'samples':>9} {'ms':>9} {'MB':>8} {'time ratio':>11} {'memory ratio':>13}")
    for before, n in zip([None, *lengths], lengths, strict=False):
        line = f"{n:9,} {timings[n].seconds * 1e3:9.1f} {sizes[n] / 1e6:8.1f}"
        if before:
            slower = timings[n].seconds / timings[before].seconds
            line += f" {slower:11.1f} {sizes[n] / sizes[before]:13.1f}"
        print(line)


def million(n=1_000_000):
    """Noise, a weak signal and a loud one, in a band a five-hundredth of the spectrum wide."""
    records = {snr: jaxdet.simulate(jax.random.key(0), NARROW, n, snr) for snr in (0, 0.02, 1000)}
    run, size = compiled(NARROW, records[0].y)
    print(f"\n{n:,} samples of {records[0].y.dtype}, γ = {NARROW.gamma:g}: {size / 1e6:.0f} MB")
    print(f"{'SNR':>6} {'seconds':>8} {'log B':>12} {'found SNR':>10} {'error of first Hz':>18}")
    timings = race({snr: partial(run, record.y) for snr, record in records.items()}, 1)
    for snr, (seconds, _, found) in timings.items():
        error = found.frequencies[np.argmax(found.log_evidence)] - records[snr].frequency[0]
        found_snr = found.amplitude / NARROW.noise_var**0.5
        print(
            f"{snr:6g} {seconds:8.2f} {found.log_bayes_factor:12.6g} {found_snr:10.4g} "
            + (f"{error:18.1e}" if snr else "")
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    installed()
    scaling([2048, 20_480, 204_800], options.repeats)
    million()


if __name__ == "__main__":
    main()
