#!/usr/bin/env python3
"""Measures `link`'s goodput at 20 MS/s, through the whole OFDM receiver.

Every run checks that each byte arrives once and in order.

  sweep   from -5 to 30 dB, each SNR in a run of its own, beside Shannon's limit and --other
  shares  in measured rooms and behind a late echo, as a share of each one's own limit
  rough   on `walking`, `crowded` and `hackrf`, beside --other
  rooms   on `walking` and `crowded`, beside the best fixed efficiency, chosen with hindsight
  learn   with and without --learn, through an amplifier that compresses and through phase noise
"""

import argparse
import cmath
import json
import math
import subprocess
import tempfile
from pathlib import Path
from statistics import mean
from typing import Any

from rooms import ROOMS, channel_file

RATE = 20e6
LEAN = "--frame-version=3"
SNRS = list(range(-5, 31, 5))
# An echo of -6 dB, 3 microseconds late.
LATE_ECHO: list[complex] = [1, *[0] * 59, 0.5]
LESSONS = [("saturation_dbfs = -9", 28), ("linewidth_hz = 2000", 24), ("", 15)]


def simulate(program: str, snrs: list[int], dwell: float, *flags: str) -> Any:
    """After one more stretch at the first SNR, in which the ends find each other."""
    sweep = ",".join(map(str, [snrs[0], *snrs]))
    command = [program, "link", "--simulate", f"--rate={RATE}", f"--snr={sweep}"]
    command.append(f"--dwell={dwell}")
    done = subprocess.run([*command, *flags, "--json"], capture_output=True, check=True)
    result = json.loads(done.stdout)
    del result["points"][0]
    return result


def megabits(result: Any) -> list[float]:
    return [point["goodput_bps"] / 1e6 for point in result["points"]]


def settled(program: str, snr: int, *flags: str, dwell: float = 0.4) -> float:
    return megabits(simulate(program, [snr], dwell, *flags))[0]


def limit(taps: list[complex], snr_db: float) -> float:
    """Shannon's, in Mbit/s, for taps of unit power and the best powers across the band."""
    power = sum(abs(tap) ** 2 for tap in taps) / 10 ** (snr_db / 10)
    responses = (
        sum(tap * cmath.exp(-1j * math.tau * k * delay / 512) for delay, tap in enumerate(taps))
        for k in range(-216, 216)
    )
    floors = sorted(power / abs(response) ** 2 for response in responses)
    level = min((len(floors) + sum(floors[:used])) / used for used in range(1, len(floors) + 1))
    return sum(max(math.log2(level / floor), 0) for floor in floors) / 512 * RATE / 1e6


def sweep(program: str, other: str | None) -> None:
    print("Es/N0 dB  Mbit/s  Shannon  share  the other")
    for snr in SNRS:
        own, most = settled(program, snr), limit([1], snr)
        its = f"{settled(other, snr):10.2f}" if other else ""
        print(f"{snr:8} {own:7.2f} {most:8.2f} {own / most:6.1%} {its}", flush=True)


def shares(program: str) -> None:
    cases = [(f"Room {number}", taps) for number, taps in enumerate(ROOMS, 1)]
    with tempfile.TemporaryDirectory() as folder:
        channel = Path(folder) / "channel.toml"
        for name, taps in [*cases, ("Late echo", LATE_ECHO)]:
            channel.write_text(channel_file(taps))
            flag = f"--channel={channel}"
            each = (
                f"{settled(program, snr, flag) / limit(taps, snr):.1%} at {snr} dB"
                for snr in [0, 10, 20, 30]
            )
            print(f"{name}: {', '.join(each)}", flush=True)


def rough(program: str, other: str | None) -> None:
    for channel in ["walking", "crowded", "hackrf"]:
        for snr in [0, 10, 20, 30]:
            own = settled(program, snr, f"--channel={channel}", dwell=0.8)
            its = settled(other, snr, f"--channel={channel}", dwell=0.8) if other else 0
            gain = f", {own / its - 1:+.0%} on {its:.2f}" if its else ""
            print(f"{channel} at {snr} dB: {own:.2f} Mbit/s{gain}", flush=True)


def rooms(program: str) -> None:
    for channel in ["walking", "crowded"]:
        for snr in [10, 20]:

            def goodput(*scheme: str, channel: str = channel, snr: int = snr) -> float:
                flags = [f"--channel={channel}", *scheme]
                return mean(megabits(simulate(program, [snr] * 4, 0.4, *flags)))

            # Goodput has one peak in the efficiency, so it is enough to climb to that.
            start = snr + 1
            fixed = {start: goodput(f"--efficiency={start / 4}", LEAN)}
            best = start
            while steps := {best + change for change in [-2, -1, 1, 2]}.difference(fixed):
                fixed |= {step: goodput(f"--efficiency={step / 4}", LEAN) for step in steps}
                best = max(fixed, key=fixed.__getitem__)
            chosen = goodput()
            print(
                f"{channel} at {snr} dB: {chosen:.2f} Mbit/s, {chosen / fixed[best]:.0%} of "
                f"{fixed[best]:.2f} at efficiency {best / 4}",
                flush=True,
            )


def learn(program: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        channel = Path(folder) / "channel.toml"
        for text, snr in LESSONS:
            channel.write_text(text)
            flags = [f"--channel={channel}"]
            before = mean(megabits(simulate(program, [snr] * 2, 0.5, *flags)))
            result = simulate(program, [snr] * 6, 0.5, *flags, "--learn")
            print(
                f"{text or 'AWGN'} at {snr} dB: {before:.2f} Mbit/s without, "
                f"{mean(megabits(result)[-3:]):.2f} after 2 s; "
                f"{result['models_kept']} models kept, "
                f"{result['models_dropped']} dropped, {result['extra_back_off_db']} dB less power",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("program", metavar="MYNAH")
    choices = ["sweep", "shares", "rough", "rooms", "learn"]
    parser.add_argument("what", nargs="?", default="sweep", choices=choices)
    parser.add_argument("--other", metavar="MYNAH", help="another release, for sweep and rough")
    args = parser.parse_args()
    if args.what in ["sweep", "rough"]:
        {"sweep": sweep, "rough": rough}[args.what](args.program, args.other)
    else:
        {"shares": shares, "rooms": rooms, "learn": learn}[args.what](args.program)


if __name__ == "__main__":
    main()
