"""How often `compare`'s 95% interval holds the true gain, on a waterfall and above an error floor.

Usage: coverage.py MYNAH [RUNS]. The true gain is that of all runs' counts together.
"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

TARGET = 1e-2
FLAGS = "--role both --modem learned8 --snr 30 --frames 150 --power -16.25:0.25:-13"
# Pulses far above the signal, which spoil about one codeword in 400 at any power.
FLOOR = "interferers = [{ level_dbfs = -12, duration_us = 100, period_us = 30011 }]"


def crossing_db(runs: list[Any], side: str) -> tuple[float, float]:
    """Where the pooled error rate of a scheme crosses the target, and that rate at the top."""
    curve = []
    for points in zip(*(run["points"] for run in runs), strict=True):
        errors, blocks = (sum(p[side][key] for p in points) for key in ("block_errors", "blocks"))
        curve.append((points[0]["power_db"], max(errors, 0.5) / blocks))
    for (low, above), (high, below) in zip(curve, curve[1:], strict=False):
        if above >= TARGET > below:
            share = math.log(above / TARGET) / math.log(above / below)
            return low + (high - low) * share, curve[-1][1]
    sys.exit(f"the {side} scheme does not cross the target: {curve}")


def main(mynah: str, count: int) -> None:
    for name, text in [("waterfall", ""), ("floor", FLOOR)]:
        with tempfile.NamedTemporaryFile("w", suffix=".toml") as channel:
            Path(channel.name).write_text(text or "cfo_hz = 0")
            line = f"{mynah} compare {FLAGS} --channel {channel.name} --json --seed".split()
            runs = [
                json.loads(subprocess.run([*line, str(seed)], capture_output=True).stdout)
                for seed in range(1, count + 1)
            ]
        (ours, floor), (theirs, _) = (crossing_db(runs, side) for side in ("learned", "baseline"))
        intervals = [run["gain_interval_db"] for run in runs if run["gain_db"] is not None]
        held = sum(low <= theirs - ours <= high for low, high in intervals)
        width = statistics.median(high - low for low, high in intervals)
        print(
            f"{name}: the gain is {theirs - ours:.3f} dB, and the error rate ends at {floor:.1e}. "
            f"{held} of {count} intervals hold it, {len(intervals) - held} miss it, and "
            f"{count - len(intervals)} runs give none. The median width is {width:.2f} dB.",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 100)
