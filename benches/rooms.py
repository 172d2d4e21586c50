"""Measures how far whole frames are from Shannon's limit, through the transmitter and `rx`.

Each figure is the Es/N0 at which `mynah loopback` loses one frame in a hundred, less the channel's
own limit. The radios are 20 ppm apart at 2.45 GHz, and the receiver knows only the samples.
"""

import cmath
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

TARGET = 1e-2
FRAMES = 3000
STEP_DB = 0.1
# No code of this length meets the target so near the limit.
FIRST_GAP_DB = 0.2
AWGN_EFFICIENCIES = (0.25, 0.5, 1, 2, 3, 4, 5, 6)
FLAT: list[complex] = [1]
# Taps at 20 MS/s, fitted to what an Atheros Wi-Fi card measured (citysu/csiread).
ROOMS = [
    [0.14 + 0.10j, 0.96, -0.16 + 0.01j, -0.03 + 0.07j, 0.07 - 0.05j, -0.06 + 0.02j, 0.04 - 0.02j],
    [0.12 - 0.03j, 0.86, 0.39 + 0.28j, -0.06 - 0.05j, 0.02 - 0.01j, -0.01 + 0.01j, 0.01 - 0.01j],
    [0.11 - 0.03j, 0.73, 0.30 + 0.59j, -0.06 + 0.01j, 0.04 - 0.07j, -0.02 + 0.04j, 0.01 - 0.03j],
]


def limit_db(taps: list[complex], efficiency: float) -> float:
    """Shannon's Es/N0 for taps of unit power, with equal power on each of 54 subcarriers."""
    power = sum(abs(tap) ** 2 for tap in taps)
    responses = (
        sum(tap * cmath.exp(-1j * math.tau * k * delay / 64) for delay, tap in enumerate(taps))
        for k in range(-27, 28)
        if k != 0
    )
    gains = [abs(response) ** 2 / power for response in responses]
    low, high = -20.0, 40.0
    while high - low > 1e-4:
        middle = (low + high) / 2
        capacity = sum(math.log2(1 + gain * 10 ** (middle / 10)) for gain in gains) / len(gains)
        low, high = (middle, high) if capacity < efficiency else (low, middle)
    return low


def channel_file(taps: list[complex]) -> str:
    echoes = (
        f"{{ delay = {delay}, gain_db = {20 * math.log10(abs(tap))}, "
        f"phase_deg = {math.degrees(cmath.phase(tap))} }}"
        for delay, tap in enumerate(taps)
        if tap
    )
    return f"echoes = [{', '.join(echoes)}]\ncfo_hz = 49e3\nclock_ppm = 20\n"


def lost_share(channel: Path, efficiency: float, snr_db: float, frames: int) -> float:
    """Half a frame stands in for none."""
    flags = [f"--efficiency={efficiency}", f"--snr={snr_db}", f"--frames={frames}", "--json"]
    command = [sys.argv[1], "loopback", f"--channel={channel}", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    delivered = json.loads(done.stdout or "{}").get("frames_delivered")
    if delivered is None:
        sys.exit(f"{' '.join(command)} failed: {done.stderr}")
    return max(frames - int(delivered), 0.5) / frames


def gap_db(taps: list[complex], efficiency: float, channel: Path) -> float:
    """Interpolates the logarithm of the error rate between the two steps around the target."""
    channel.write_text(channel_file(taps))
    limit = limit_db(taps, efficiency)
    gap = FIRST_GAP_DB
    while lost_share(channel, efficiency, limit + gap + STEP_DB, 100) > 5 * TARGET:
        gap += STEP_DB
    above = lost_share(channel, efficiency, limit + gap, FRAMES)
    while (below := lost_share(channel, efficiency, limit + gap + STEP_DB, FRAMES)) >= TARGET:
        gap, above = gap + STEP_DB, below
    return gap + STEP_DB * math.log(above / TARGET) / math.log(above / below)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(f"{__doc__}\nUsage: python3 benches/rooms.py MYNAH")
    cases = [(f"Room {number}", taps, 4.0) for number, taps in enumerate(ROOMS, 1)]
    cases += [("AWGN", FLAT, efficiency) for efficiency in AWGN_EFFICIENCIES]
    with tempfile.TemporaryDirectory() as folder:
        for name, taps, efficiency in cases:
            gap = gap_db(taps, efficiency, Path(folder) / "channel.toml")
            limit = limit_db(taps, efficiency)
            print(f"{name}, {efficiency:g} bits: {gap:.2f} dB above {limit:.2f}", flush=True)


if __name__ == "__main__":
    main()
