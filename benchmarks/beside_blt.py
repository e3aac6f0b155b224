"""The integrated absolute error of PI loops from with_pid, beside that of Luyben's BLT tuning, on exact delays."""

import argparse
from pathlib import Path

import exact_delays
import numpy as np

import decfast

POINTS = 2**17
# The responses are followed for this many time constants of the slowest mode.
SETTLING = 12


def absolute_error(case, gains, duration):
    """Over the steps and the outputs, each in the unit that Q gives it. By the inverse FFT along Re s > 0."""
    loop, shift = exact_delays.ExactLoop(case), 4 / duration
    loop.s = s = shift + 1j * np.pi / duration * np.arange(POINTS + 1)
    loop.G, loop.terms = loop.plant_at(s), np.stack([s**0, 1 / s, 0 * s], axis=1)
    transforms = loop.deviations(gains, np.linalg.inv(loop.difference(gains)))[0]
    errors = np.fft.irfft(transforms, axis=0)[:POINTS]
    return np.exp(shift * duration * np.arange(POINTS) / POINTS) @ np.abs(errors).sum(axis=2) @ np.sqrt(case["Q"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print("| process | Ms, BLT | Ms, decfast | error, BLT | error, decfast | lower by |\n" + "| --- " * 6 + "|")
    for path in sorted(parser.parse_args().folder.glob("*.npz")):
        if "blt_gains" not in (case := dict(np.load(path))):
            continue
        problem, loop = exact_delays.problem_of(case), exact_delays.ExactLoop(case)
        tunings = decfast.PID(*case["blt_gains"]), decfast.solve_static(problem).pid
        rates = [
            decfast.solve_static(problem.replace(bounds=(pid, pid), sensitivity=None)).decay_rate for pid in tunings
        ]
        gains = list(map(exact_delays.gains_of, tunings))
        peaks = " | ".join(f"{loop.measure(own)[1].max():.2f}" for own in gains)
        theirs, ours = (absolute_error(case, own, SETTLING / rate) for own, rate in zip(gains, rates, strict=True))
        name = path.stem.removesuffix("-pi").title()
        print(f"| {name} | {peaks} | {theirs:.4g} | {ours:.4g} | {1 - ours / theirs:.0%} |")


if __name__ == "__main__":
    main()
