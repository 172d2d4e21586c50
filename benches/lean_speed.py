#!/usr/bin/python3
"""Times `rx` of version 3 frames beside liquid-dsp, by the bits that each delivers.

It needs what versus_gnuradio.py does. usage: lean_speed.py MYNAH
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from versus_gnuradio import Liquid, threshold_db

TURNS = 5
CELLS = 20_000_000
# The frames of versus_liquid.c, times the bits in each.
LIQUID_BITS = 3000 * 1500 * 8


def mynah(line: str, simd: str = "", cores: int = 2) -> tuple[Any, float]:
    """A command's result and its seconds, with start-up included."""
    pinned = ["taskset", "--cpu-list", f"0-{cores - 1}"]
    started = time.perf_counter()
    output = subprocess.run(
        [*pinned, sys.argv[1], *line.split(), "--json"],
        capture_output=True,
        check=False,
        env=os.environ | {"MYNAH_SIMD": simd},
    ).stdout
    return json.loads(output), time.perf_counter() - started


def main(folder: Path) -> None:
    liquid, theirs, ours = Liquid(folder), folder / "liquid.cf32", folder / "ours.sigmf-meta"
    liquid.record(theirs, threshold_db(liquid, theirs) + 1)

    def liquid_bps() -> float:
        started = time.perf_counter()
        return liquid.receive(theirs)[1] * LIQUID_BITS / (time.perf_counter() - started)

    def record(bits: float, flags: str) -> None:
        (folder / "data").write_bytes(os.urandom(int(CELLS * bits / 8)))
        mynah(f"loopback --frame-version 3 {flags} --input {folder}/data --gap 0 --record {ours}")
        os.sync()

    def measure(name: str, simd: str = "", cores: int = 2) -> None:
        turns = []
        for _ in range(TURNS):
            result, seconds = mynah(f"rx --radio file:{ours} --output /dev/null", simd, cores)
            bps = 8 * result["bytes_delivered"] / seconds
            turns.append((result["samples"] / seconds / 1e6, bps / 1e6, bps / liquid_bps()))
        rate, mbps, ratio = map(statistics.median, zip(*turns, strict=True))
        share = result["bytes_delivered"] / (folder / "data").stat().st_size
        print(f"{name:28} {rate:5.1f} {mbps:7.0f} {ratio:11.1f} {share:10.1%}", flush=True)

    ladder = mynah("link --ladder")[0]["version_3_efficiencies"]
    thresholds_db = {step["efficiency"]: step["snr_db"] for step in ladder}
    print(f"{'':28}  MS/s  Mbit/s  liquid-dsps  delivered")
    for bits in (0.25, 1, 2, 4, 6, 8, 10):
        record(bits, f"--efficiency {bits} --snr={thresholds_db[bits] + 1}")
        measure(f"{bits} bits")
        if bits == 4:
            measure("  on one core", cores=1)
            measure("  on one core, with AVX2", "avx2", 1)
    record(4, "--efficiency 4 --channel crowded --snr 25")
    measure("4 bits, crowded")
    # 1 dB above where every frame passes, in docs/two-streams.md.
    for room, snr_db in [("room1", 14.6), ("room2", 15.6)]:
        record(8, f"--efficiency 4 --streams 2 --channel {room} --snr {snr_db}")
        measure(f"2 streams of 4 bits, {room}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
