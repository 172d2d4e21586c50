#!/usr/bin/env python3
"""Sets `link`'s goodput over a sweep of SNR beside the best fixed scheme's.

    python3 benches/link_sweep.py target/release/mynah

The SNR goes from -3 to 25 dB and back, a decibel every half second, through the whole
OFDM receiver. Each fixed scheme is measured once it has settled, at the SNRs where it
could be the best. Every run checks that each byte arrives once and in order.
"""

import json
import math
import subprocess
import sys
from typing import Any

SNRS = [*range(-3, 25), *range(25, -4, -1)]


def link(*arguments: str) -> Any:
    command = [sys.argv[1], "link", *arguments, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def goodputs(snrs: list[int], dwell: float, *scheme: str) -> list[float]:
    """After one more stretch at the first SNR, in which the ends find each other."""
    sweep = ",".join(map(str, [snrs[0], *snrs]))
    flags = ["--simulate", "--rate=8M", f"--snr={sweep}", f"--dwell={dwell}"]
    return [point["goodput_bps"] for point in link(*flags, *scheme)["points"][1:]]


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    best = dict.fromkeys(SNRS, 0.0)
    for rung in link("--ladder")["ladder"]:
        first = math.ceil(rung["snr_db"] - 0.7)
        snrs = [snr for snr in range(first, first + 4) if snr in best]
        scheme = ["--modem", rung["modem"], "--code", rung["code"]]
        for snr, goodput in zip(snrs, snrs and goodputs(snrs, 0.5, *scheme), strict=True):
            best[snr] = max(best[snr], goodput)

    print("Es/N0 dB  adaptive, Mbit/s  best fixed  ratio")
    ratios = []
    for snr, goodput in zip(SNRS, goodputs(SNRS, 0.5), strict=True):
        ratios.append(goodput / best[snr])
        print(f"{snr:8} {goodput / 1e6:17.2f} {best[snr] / 1e6:11.2f} {ratios[-1]:6.2f}")
    print(f"The least ratio is {min(ratios):.2f}, the mean {sum(ratios) / len(ratios):.2f}")


if __name__ == "__main__":
    main()
