#!/usr/bin/env python3
"""Times `mynah.receive` beside `rx`, in turn, and the air as a function on virtual B210s.

Usage: python_speed.py PATH_TO_MYNAH. It needs the Python package.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time

import mynah
import numpy as np

ROUNDS = 7


def run(line: str) -> dict[str, float]:
    done = subprocess.run([sys.argv[1], *line.split(), "--json"], capture_output=True)
    result: dict[str, float] = json.loads(done.stdout)
    return result


def receivers(flags: str) -> None:
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
        run(f"loopback {flags} --frames 5000 --record {file.name}")
        samples = np.fromfile(file.name, np.complex64)
        pairs = []
        for _ in range(ROUNDS):
            command = run(f"rx --radio file:{file.name}")["samples_per_second"]
            started = time.perf_counter()
            frames = mynah.receive(samples)
            pairs.append((len(samples) / (time.perf_counter() - started), command))
            del frames
    ours, theirs = (statistics.median(speeds) / 1e6 for speeds in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    print(f"{flags}: receive {ours:.1f} MS/s, rx {theirs:.1f} MS/s, ratio {ratio:.2f}")


def air(count: int) -> None:
    symbols = mynah.Modem("qam64").points[np.random.default_rng(1).integers(64, size=count)]
    with (
        mynah.VirtualAir() as medium,
        mynah.Air(medium.radio("a"), medium.radio("b"), freq="2.45G") as link,
    ):
        speeds = []
        for _ in range(ROUNDS):
            started = time.perf_counter()
            arrived = np.count_nonzero(~link(symbols).lost)
            speeds.append(arrived / (time.perf_counter() - started))
    print(f"Air, {count} symbols a call: {statistics.median(speeds) / 1e6:.2f} M symbols/s")


if __name__ == "__main__":
    receivers("--efficiency 4 --snr 13.5")
    receivers("--modem learned8 --snr 25")
    for size in (10_000, 100_000, 1_000_000, 10_000_000):
        air(size)
