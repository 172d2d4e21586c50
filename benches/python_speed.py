#!/usr/bin/env python3
"""Times `mynah.receive` and `mynah.grids` beside `rx`, and `Air` on virtual B210s.

Usage: python_speed.py PATH_TO_MYNAH. It needs the Python package.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import mynah
import numpy as np

ROUNDS = 7


def run(line: str) -> dict[str, float]:
    done = subprocess.run([sys.argv[1], *line.split(), "--json"], capture_output=True)
    result: dict[str, float] = json.loads(done.stdout)
    return result


def receivers(flags: str) -> None:
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
        run(f"loopback {flags} --frames 2000 --record {file.name}")
        samples = np.fromfile(file.name, np.complex64)

        def speed(work: Callable[[], object]) -> float:
            started = time.perf_counter()
            result = work()
            seconds = time.perf_counter() - started
            del result
            return len(samples) / seconds

        rounds = [
            (
                run(f"rx --radio file:{file.name}")["samples_per_second"],
                speed(lambda: mynah.receive(samples)),
                speed(
                    lambda: [(own.cells, own.known, own.is_data) for own in mynah.grids(samples)]
                ),
            )
            for _ in range(ROUNDS)
        ]
    command = statistics.median(each[0] for each in rounds) / 1e6
    frames, grids = (statistics.median(each[i] / each[0] for each in rounds) for i in (1, 2))
    print(f"{flags}: rx {command:.1f} MS/s; receive {frames:.2f} of that, and grids {grids:.2f}")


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
    receivers("--efficiency 4 --snr 13.5 --frame-version 3")
    receivers("--modem learned8 --snr 25")
    for size in (10_000, 100_000, 1_000_000, 10_000_000):
        air(size)
