"""Measures the SNR that each kind of trouble costs the receiver, at 8 MS/s.

Each figure is the Es/N0 at which `rx` delivers 90% of its frames, less that without the trouble.
The frames have the default length: 1,500 bytes, and in version 3 about 12,000 symbols. `mynah
loopback` records the samples, so another release's `rx` can be given the same.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

TARGET = 0.1
PAYLOAD = 1500
RATE = 8e6
# Past this SNR the answer is "never".
HIGHEST_DB = 40.0
# The sender's level. The troubles' levels are given against it.
SIGNAL_DBFS = -12
# Samples: the preamble, training symbols and header; and the noise bursts' length and period.
OPENING, BURST, BURST_PERIOD = 664, 200, 5000
# Samples of silence after each frame. With it no frame keeps step with a trouble.
GAP = 131


def echo(doppler_hz: float) -> str:
    return f"echoes = [{{ delay = 0 }}, {{ delay = 3, gain_db = -10, doppler_hz = {doppler_hz} }}]"


def hopper(kind: str, level_db: float) -> str:
    return (
        f'interferers = [{{ kind = "{kind}", level_dbfs = {SIGNAL_DBFS + level_db}, '
        "bandwidth_hz = 1e6, hop_span_hz = 6e6, duration_us = 366, period_us = 625 }]"
    )


@dataclass(frozen=True)
class Trouble:
    name: str
    channel: str
    # What it is measured against: another channel, or with None perfect knowledge of its own.
    without: str | None = ""
    # Whether it is measured with the faster scheme.
    fast: bool = False
    # Whether frames whose opening a noise burst hits are left out, before version 3.
    spares_opening: bool = False
    frames: int = 1000


NOISE_BURSTS = (
    f"interferers = [{{ level_dbfs = {SIGNAL_DBFS + 6}, duration_us = {BURST / RATE * 1e6}, "
    f"period_us = {BURST_PERIOD / RATE * 1e6} }}]"
)
TROUBLES = [
    Trouble("echo at 100 Hz", echo(100), without=echo(0)),
    Trouble("echo at 400 Hz", echo(400), without=echo(0)),
    Trouble("gain step of 2 dB", "gain_steps = { step_db = 2, period_us = 590 }"),
    Trouble("receiver's IQ", "iq_gain_db = 1\niq_phase_deg = 6", fast=True),
    Trouble("sender's IQ", "tx_iq_gain_db = 1\ntx_iq_phase_deg = 6", fast=True),
    Trouble("noise bursts", NOISE_BURSTS, spares_opening=True),
    Trouble("noise hopper at -10 dB", hopper("noise", -10)),
    Trouble("noise hopper at 0 dB", hopper("noise", 0)),
    Trouble("GFSK hopper at -10 dB", hopper("gfsk", -10)),
    Trouble("GFSK hopper at 0 dB", hopper("gfsk", 0)),
    Trouble("PSK hopper at -10 dB", hopper("psk", -10)),
    Trouble("tone", f"tones = [{{ offset_hz = 1.3195e6, level_dbfs = {SIGNAL_DBFS - 10} }}]"),
    Trouble(
        "TDL-C",
        'tdl = { profile = "c", delay_spread_ns = 100, speed_kmh = 50 }\nfading = "rayleigh"',
        without=None,
        frames=8000,
    ),
]


@dataclass
class Lab:
    sender: str
    receiver: str
    folder: Path
    is_lean: bool

    def run(self, *command: str) -> dict[str, object]:
        done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
        if not done.stdout:
            sys.exit(f"{' '.join(command)} failed: {done.stderr}")
        result: dict[str, object] = json.loads(done.stdout)
        return result

    def lost_share(self, scheme: list[str], trouble: Trouble, snr_db: float, frames: int) -> float:
        """Half a frame stands in for none."""
        recording = self.folder / "air.cs16"
        # A version 3 frame is four times as long.
        frames //= 2 if self.is_lean else 1
        flags = [f"--channel={self.folder / 'channel.toml'}", f"--rate={RATE}", f"--gap={GAP}"]
        flags += [
            f"--snr={snr_db}",
            "--cfo=7e3",
            "--clock-ppm=3",
            "--gain=-6",
            f"--frames={frames}",
        ]
        if self.receiver != self.sender:
            flags.append(f"--record={recording}")
        result = self.run(self.sender, "loopback", *scheme, *flags)
        period = float(str(result["samples"])) / frames
        if self.receiver != self.sender:
            result = self.run(self.receiver, "rx", f"--radio=file:{recording}", f"--rate={RATE}")
        if self.is_lean or not trouble.spares_opening:
            return max(frames - int(str(result["frames_delivered"])), 0.5) / frames

        holes = json.loads(json.dumps(result["missing"]))
        lost = {
            frame
            for first, end in holes
            for frame in range(first // PAYLOAD, frames if end is None else end // PAYLOAD)
        }
        starts = ((frame, frame * round(period) % BURST_PERIOD) for frame in range(frames))
        spared = {frame for frame, start in starts if BURST < start < BURST_PERIOD - OPENING}
        return max(len(lost & spared), 0.5) / len(spared)

    def threshold_db(self, scheme: list[str], trouble: Trouble, channel: str) -> float:
        """Bisects on few frames, and then interpolates the logarithm of the error rate."""
        (self.folder / "channel.toml").write_text(channel)
        low, high = 0.0, HIGHEST_DB
        if self.lost_share(scheme, trouble, high, 200) > TARGET:
            return math.inf
        while high - low > 0.2:
            middle = (low + high) / 2
            is_enough = self.lost_share(scheme, trouble, middle, trouble.frames // 10) < TARGET
            low, high = (low, middle) if is_enough else (middle, high)

        def at(snr_db: float) -> tuple[float, float]:
            return snr_db, math.log(
                self.lost_share(scheme, trouble, snr_db, trouble.frames) / TARGET
            )

        near, step = at(high), 0.15
        while (far := at(near[0] + math.copysign(step, near[1])))[1] * near[1] > 0:
            near, step = far, 1.5 * step
            if near[0] > HIGHEST_DB:
                return math.inf
        return near[0] + (far[0] - near[0]) * near[1] / (near[1] - far[1] or 1)

    def bound_db(self, scheme: list[str], channel: str) -> float:
        (self.folder / "channel.toml").write_text(channel)
        flags = [f"--channel={self.folder / 'channel.toml'}", f"--rate={RATE}", "--errors=2000"]
        flags += [f"--target-bler={TARGET}", "--snr=19"]
        flags += [] if self.is_lean else [f"--payload={PAYLOAD + 20}"]
        result = self.run(self.sender, "sim", *scheme, *flags)
        return float(json.loads(json.dumps(result["target"]))["snr_db"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", metavar="MYNAH")
    parser.add_argument("--rx", metavar="MYNAH", help="another program to receive with")
    parser.add_argument("--version-1", action="store_true", help="learned8, not 4 and 6 bits")
    parser.add_argument("--version-3", action="store_true", help="the lean frame")
    parser.add_argument("--only", default="", help="the troubles whose names hold this")
    args = parser.parse_args()
    usual, fast = ["--efficiency=4"], ["--efficiency=6"]
    if args.version_1:
        usual, fast = ["--modem=learned8"], ["--modem=learned8-34", "--code=wifi-1944-34"]
    if args.version_3:
        usual, fast = [*usual, "--frame-version=3"], [*fast, "--frame-version=3"]

    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(args.program, args.rx or args.program, Path(folder), args.version_3)
        untroubled: dict[tuple[bool, str], float] = {}
        for trouble in (trouble for trouble in TROUBLES if args.only in trouble.name):
            scheme = fast if trouble.fast else usual
            if trouble.without is None:
                base_db = lab.bound_db(scheme, trouble.channel)
            else:
                key = (trouble.fast, trouble.without)
                if key not in untroubled:
                    untroubled[key] = lab.threshold_db(scheme, Trouble("", ""), trouble.without)
                base_db = untroubled[key]
            extra_db = lab.threshold_db(scheme, trouble, trouble.channel) - base_db
            extra = f"{extra_db:5.2f} dB" if math.isfinite(extra_db) else "never"
            print(f"{trouble.name:24} {extra} over {base_db:.2f}", flush=True)


if __name__ == "__main__":
    main()
