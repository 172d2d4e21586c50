"""Measures how far the whole link is from Shannon's limit, with every overhead counted.

Each figure starts from the Es/N0 at which `mynah loopback` delivers 90% of a file, between radios
20 ppm apart at 2.45 GHz and 20 MS/s. The limit is Shannon's for the file's bytes, in the time of
all the samples that were sent, and in the 54/64 of the sample rate that the signal fills.
"""

import argparse
import json
import math
import subprocess
import sys

TARGET = 0.1
FRAMES = 800
STEP_DB = 0.1
BAND = 54 / 64
RADIOS = ["--rate=20M", "--cfo=49e3", "--clock-ppm=20", "--gap=0"]


def send(program: str, flags: list[str], snr_db: float, frames: int) -> dict[str, float]:
    command = [program, "loopback", *RADIOS, *flags, f"--snr={snr_db}", f"--frames={frames}"]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
    if not done.stdout:
        sys.exit(f"{' '.join(command)} failed: {done.stderr}")
    result: dict[str, float] = json.loads(done.stdout)
    return result


def threshold_db(program: str, flags: list[str], first_db: float) -> float:
    """Steps up from an SNR that is too low, and interpolates the logarithm of the lost share."""

    def excess(snr_db: float, frames: int) -> float:
        result = send(program, flags, snr_db, frames)
        return math.log(max(frames - result["frames_delivered"], 0.5) / frames / TARGET)

    snr_db = first_db
    while excess(snr_db + STEP_DB, FRAMES // 20) > math.log(6):
        snr_db += STEP_DB
    before = excess(snr_db, FRAMES)
    while (after := excess(snr_db + STEP_DB, FRAMES)) > 0:
        snr_db, before = snr_db + STEP_DB, after
    return snr_db + STEP_DB * before / (before - after)


def shannon_db(bits: float) -> float:
    return 10 * math.log10(2**bits - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", metavar="MYNAH")
    parser.add_argument("--efficiency", type=float, nargs="+", default=[0.25, 1, 2, 4, 6, 8, 10])
    parser.add_argument("--frame-version", default="3")
    args = parser.parse_args()
    print("    B   Es/N0  on the data cells  bits in the band  with everything counted")
    for bits in args.efficiency:
        flags = [f"--efficiency={bits}", f"--frame-version={args.frame_version}"]
        clean = send(args.program, flags, 50, FRAMES)
        net = 8 * clean["bytes_delivered"] / (BAND * clean["samples"])
        snr_db = threshold_db(args.program, flags, shannon_db(bits) + 0.2)
        gaps = [snr_db - shannon_db(own) for own in (bits, net)]
        print(f"{bits:5} {snr_db:7.2f} {gaps[0]:18.2f} {net:17.3f} {gaps[1]:24.2f}", flush=True)


if __name__ == "__main__":
    main()
