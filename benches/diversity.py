#!/usr/bin/env python3
"""Measures what a second antenna and a second copy of a frame gain, beside the closed forms.

Each figure is the Es/N0 at which `mynah loopback` delivers 90% of 1,500-byte frames at 8 MS/s,
between radios 3 ppm apart.
"""

import argparse
import json
import math
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

TARGET = 0.1
SIGNAL_DBFS = -12

Flags = Callable[[float], list[str]]


def ratio(db: float) -> float:
    return float(10 ** (db / 10))


def decibels(power: float) -> float:
    return 10 * math.log10(power)


@dataclass
class Lab:
    program: str
    scheme: list[str]
    frames: int

    def lost_share(self, flags: list[str], frames: int) -> float:
        """Half a frame stands in for none."""
        command = [self.program, "loopback", *self.scheme, *flags, f"--frames={frames}", "--json"]
        command += ["--rate=8M", "--cfo=7e3", "--clock-ppm=3", "--gain=-6"]
        done = subprocess.run(command, capture_output=True, check=False)
        return max(frames - int(json.loads(done.stdout)["frames_delivered"]), 0.5) / frames

    def threshold_db(self, flags: Flags, guess_db: float, step: float = 0.1) -> float:
        """Steps from a guess until it passes the target, and interpolates the log error rate."""

        def at(snr_db: float) -> tuple[float, float]:
            return snr_db, math.log(self.lost_share(flags(snr_db), self.frames) / TARGET)

        near = at(guess_db)
        while (far := at(near[0] + math.copysign(step, near[1])))[1] * near[1] > 0:
            near, step = far, 1.5 * step
            if near[0] > guess_db + 10:
                return math.inf
        return near[0] + (far[0] - near[0]) * near[1] / (near[1] - far[1] or 1)


def two_branch_outage_db() -> float:
    """The mean SNR over the threshold, 1/x, at which the outage 1 - (1 + x)exp(-x) is TARGET."""
    x = 0.5
    for _ in range(20):
        x -= (1 - (1 + x) * math.exp(-x) - TARGET) / (x * math.exp(-x))
    return -decibels(x)


def antennas(lab: Lab, alone_db: float, folder: Path) -> None:
    def on(channel: str) -> Flags:
        return lambda db: ["--antennas=2", f"--channel={channel}", f"--snr={db}"]

    gain_db = alone_db - lab.threshold_db(on("awgn"), alone_db - 3)
    print(f"Two antennas on AWGN gain {gain_db:.2f} dB", flush=True)
    form_db = alone_db + two_branch_outage_db()
    faded = Lab(lab.program, lab.scheme, 5 * lab.frames)
    excess_db = faded.threshold_db(on("block-rayleigh"), form_db - 0.2, 0.6) - form_db
    print(f"On Rayleigh paths they need {excess_db:.2f} dB more than the closed form", flush=True)
    channel = folder / "interferer.toml"
    for level_db in [0, 6]:
        channel.write_text(f"interferers = [{{ level_dbfs = {SIGNAL_DBFS + level_db} }}]")
        extra_db = lab.threshold_db(on(str(channel)), alone_db) - alone_db
        print(f"Beside noise of {level_db} dB at 90 degrees, {extra_db:.2f} dB more than one")


def copies(lab: Lab, alone_db: float) -> None:
    def equal(db: float) -> list[str]:
        return ["--relay", "--snr=60", f"--second-snr={db}", f"--direct-snr={db}"]

    gain_db = alone_db - lab.threshold_db(equal, alone_db - 3)
    print(f"Two equal copies gain {gain_db:.2f} dB", flush=True)
    for share in [0.1, 0.25, 0.5, 0.8]:

        def relayed(db: float, share: float = share) -> list[str]:
            """Equal hops, which give the rest of the total by the closed form."""
            rest = (1 - share) * ratio(db)
            hop_db = decibels(rest + math.sqrt(rest * rest + rest))
            return ["--relay", f"--snr={hop_db}", f"--direct-snr={db + decibels(share)}"]

        excess_db = lab.threshold_db(relayed, alone_db) - alone_db
        print(f"With {share:.0%} of the SNR direct, {excess_db:.2f} dB more than the closed form")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", metavar="MYNAH")
    parser.add_argument("--efficiency", type=float, default=4)
    parser.add_argument("--frames", type=int, default=1000, help="for each point")
    args = parser.parse_args()
    lab = Lab(args.program, [f"--efficiency={args.efficiency}"], args.frames)
    shannon_db = decibels(2**args.efficiency - 1)
    alone_db = lab.threshold_db(lambda db: [f"--snr={db}"], shannon_db + 0.6)
    print(f"One antenna needs {alone_db:.2f} dB", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        antennas(lab, alone_db, Path(folder))
    copies(lab, alone_db)


if __name__ == "__main__":
    main()
