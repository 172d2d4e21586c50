#!/usr/bin/env python3
"""Measures `link`'s goodput at 8 MS/s, through the whole OFDM receiver.

Every run checks that each byte arrives once and in order.

  sweep   from -5 to 25 dB, a decibel every half second, beside Shannon's limit and --other
  rooms   on `walking` and `crowded`, beside the best fixed efficiency, chosen with hindsight
  learn   with and without --learn, through an amplifier that compresses and through phase noise
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from statistics import mean
from typing import Any

SNRS = list(range(-5, 26))
LESSONS = [("saturation_dbfs = -9", 28), ("linewidth_hz = 2000", 24), ("", 15)]


def simulate(program: str, snrs: list[int], dwell: float, *flags: str) -> Any:
    """After one more stretch at the first SNR, in which the ends find each other."""
    sweep = ",".join(map(str, [snrs[0], *snrs]))
    command = [program, "link", "--simulate", "--rate=8M", f"--snr={sweep}", f"--dwell={dwell}"]
    done = subprocess.run([*command, *flags, "--json"], capture_output=True, check=True)
    result = json.loads(done.stdout)
    del result["points"][0]
    return result


def megabits(result: Any) -> list[float]:
    return [point["goodput_bps"] / 1e6 for point in result["points"]]


def sweep(program: str, other: str | None) -> None:
    result = simulate(program, SNRS, 0.5)
    ours = megabits(result)
    theirs = megabits(simulate(other, SNRS, 0.5)) if other else [0.0] * len(SNRS)
    print("Es/N0 dB  Mbit/s  Shannon  the other")
    for point, own, its in zip(result["points"], ours, theirs, strict=True):
        print(f"{point['snr_db']:8.0f} {own:7.2f} {point['shannon_bps'] / 1e6:8.2f} {its:10.2f}")
    if other:
        ratios = [own / its for own, its in zip(ours, theirs, strict=True) if its > 0]
        print(f"The means' ratio is {mean(ours) / mean(theirs):.2f}, the least {min(ratios):.2f}")


def rooms(program: str) -> None:
    for channel in ["walking", "crowded"]:
        for snr in [10, 20]:

            def goodput(*scheme: str, channel: str = channel, snr: int = snr) -> float:
                flags = [f"--channel={channel}", *scheme]
                return mean(megabits(simulate(program, [snr] * 4, 0.4, *flags)))

            # Goodput has one peak in the efficiency, so it is enough to climb to that.
            start = snr + 1
            fixed = {start: goodput(f"--efficiency={start / 4}")}
            best = start
            while steps := {best + change for change in [-2, -1, 1, 2]}.difference(fixed):
                fixed |= {step: goodput(f"--efficiency={step / 4}") for step in steps}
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
    parser.add_argument("what", nargs="?", default="sweep", choices=["sweep", "rooms", "learn"])
    parser.add_argument("--other", metavar="MYNAH", help="another release, for the sweep")
    args = parser.parse_args()
    if args.what == "sweep":
        sweep(args.program, args.other)
    else:
        {"rooms": rooms, "learn": learn}[args.what](args.program)


if __name__ == "__main__":
    main()
