"""Measures what `train air --amplifier` gains, with an amplifier and a meter of its own.

Each waveform is learned in `mynah`, through a measured room at 10 dB. `tx` then writes frames with
it, and this script amplifies those. The figure is the amplifier's peak output power over the mean
power that an undistorted link would need, in dB: over S - γD, where γ is the frames' threshold.
The ACLR is the power within 0.45 of the rate, over that in the louder of the next channels.

With --frames the figure comes from the SNR at which `loopback` delivers 90% of them instead.
It needs NumPy.
"""

import argparse
import json
import random
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rooms import ROOMS, channel_file
from whole_link import shannon_db, threshold_db

Samples = NDArray[np.complex128]
FACTOR = 4
# The frames' threshold lies this far above Shannon's limit.
GAP_DB = 0.6
USUAL_BACK_OFF_DB = 12
WINDOW = 2048


class Amplifier:
    """From a CSV file of input, gain_db and phase_deg."""

    def __init__(self, path: Path) -> None:
        lines = [line for line in path.read_text().splitlines() if line[:1].isdigit()]
        self.inputs, self.gains_db, self.phases = np.loadtxt(lines, delimiter=",").T
        self.peak_db = float(max(20 * np.log10(self.inputs[1:]) + self.gains_db[1:]))

    def __call__(self, samples: Samples) -> Samples:
        limited = samples / np.maximum(abs(samples) / self.inputs[-1], 1)
        gain_db, phase = (
            np.polynomial.Chebyshev.fit(self.inputs, own, min(len(own) - 1, 8))(abs(limited))
            for own in (self.gains_db, self.phases)
        )
        output: Samples = limited * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase))
        return output


def spectra(samples: Samples) -> Samples:
    rows = samples[: len(samples) // WINDOW * WINDOW].reshape(-1, WINDOW)
    scaled: Samples = np.fft.fft(rows * np.hanning(WINDOW)) / (WINDOW * 0.375**0.5)
    return scaled


def measure(amplifier: Amplifier, sent: Samples, plain: Samples, bits: float) -> str:
    frequencies = np.fft.fftfreq(WINDOW, 1 / FACTOR)
    output, wanted = spectra(amplifier(sent)), spectra(plain)
    powers = np.mean(abs(output) ** 2, axis=0)
    own, *others = (powers[abs(frequencies - centre) <= 0.45].sum() for centre in (0, -1, 1))
    used = abs(frequencies) <= 27 / 64
    output, wanted = output[:, used], wanted[:, used]
    linear = wanted * np.vdot(wanted, output) / np.vdot(wanted, wanted)
    signal, distortion = (np.mean(abs(x) ** 2, axis=0).sum() for x in (linear, output - linear))
    useful = signal - 10 ** ((shannon_db(bits) + GAP_DB) / 10) * distortion
    figure = f"{amplifier.peak_db - 10 * np.log10(useful):5.2f}" if useful > 0 else "never"
    return f"{figure} at {10 * np.log10(own / max(others)):4.1f}"


def run(*command: str) -> Any:
    return json.loads(subprocess.run([*command, "--json"], capture_output=True, check=True).stdout)


def report(args: argparse.Namespace, curve: Path, bits: float, aclr_db: float, here: Path) -> str:
    amplifier, scheme = Amplifier(curve), [f"--efficiency={bits}", "--frame-version=3"]
    alone, room, file = here / "alone.toml", here / "room.toml", here / "learned"
    alone.write_text(f"amplifier = {json.dumps(str(curve.resolve()))}\n")
    room.write_text(alone.read_text() + channel_file(ROOMS[1]))
    lesson = ["--amplifier", f"--aclr={aclr_db}", f"--channel={room}", f"--out={file}"]
    result = run(args.program, "train", "air", "--role=both", *scheme, *lesson)
    (here / "in").write_bytes(random.Random(1).randbytes(int(30_000 * bits)))

    def sent(*flags: str) -> Samples:
        ends = [f"--radio=file:{here / 'sent.cf32'}", f"--input={here / 'in'}"]
        run(args.program, "tx", *scheme, *ends, f"--oversample={FACTOR}", *flags)
        return np.fromfile(here / "sent.cf32", np.complex64).astype(np.complex128)

    plain, back_off = sent(), f"--back-off={result['plain_back_off_db']}"
    before, after = (
        measure(amplifier, sent(flag), plain, bits) for flag in (back_off, f"--predistorter={file}")
    )
    line = f"{before}  {after}  {result['kept']}, {result['air_seconds']:.2f} s of air"
    if args.frames:
        flags = [*scheme, f"--channel={alone}", f"--predistorter={file}"]
        snr_db = threshold_db(args.program, flags, shannon_db(bits) - 10)
        needed_db = threshold_db(args.program, scheme, shannon_db(bits))
        line += f"; by frames {amplifier.peak_db + USUAL_BACK_OFF_DB + snr_db - needed_db:.2f}"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("program", metavar="MYNAH")
    parser.add_argument("curves", metavar="CURVE.csv", type=Path, nargs="+")
    parser.add_argument("--efficiency", type=float, nargs="+", default=[1, 4, 6])
    parser.add_argument("--aclr", type=float, nargs="+", default=[45, 30, 0])
    parser.add_argument("--frames", action="store_true", help="also measure by delivered frames")
    args = parser.parse_args()
    print("Amplifier   ACLR  bits  plain, at ACLR  learned, at ACLR")
    with tempfile.TemporaryDirectory() as folder:
        for curve in args.curves:
            for aclr_db in args.aclr:
                for bits in args.efficiency:
                    line = report(args, curve, bits, aclr_db, Path(folder))
                    print(f"{curve.stem:11} {aclr_db:4g} {bits:5g}  {line}", flush=True)


if __name__ == "__main__":
    main()
