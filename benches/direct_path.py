"""The main job on three virtual B210s, with a direct path from none to stronger than the hops.

Usage: direct_path.py MYNAH [link] [route] [compare] [train]. docs/diversity.md and
docs/forwarding.md have the figures.
"""

import json
import math
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

HOP_LOSS_DB = 50
# The direct path's gain over a hop's, in dB. None is no path.
DIRECT_DB = [None, *range(-24, 7, 3)]
LINK_RUNS = 3


class Air:
    """A medium with a relay on it, and the nodes that have been started there."""

    def __init__(self, mynah: str, folder: Path) -> None:
        self.mynah, self.folder = mynah, folder
        self.processes: list[subprocess.Popen[str]] = []

    def start(self, line: str) -> "subprocess.Popen[str]":
        pipe = subprocess.PIPE
        command = [self.mynah, *line.split()]
        process = subprocess.Popen(
            command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True
        )
        self.processes.append(process)
        return process

    def node(self, name: str, line: str) -> "subprocess.Popen[str]":
        radio = f"--radio driver=mynah,air=air,node={name} --freq 2.45G --rate 1M"
        return self.start(f"{line} {radio} --json")

    def both_ends(self, line: str) -> Any:
        """The transmitter's result of a command that has roles and feedback."""
        receiver = self.node("b", f"{line.format('rx')} --feedback 127.0.0.1:0")
        address = said_after(receiver, "Feedback on ")
        sender = self.node("a", f"{line.format('tx')} --feedback {address} --relay-guard 0.02")
        return result(sender)


def said_after(process: "subprocess.Popen[str]", text: str) -> str:
    return next(line for line in process.stderr or [] if text in line).split(text)[1].strip()


def result(process: "subprocess.Popen[str]") -> Any:
    output, said = process.communicate()
    if process.returncode:
        sys.exit(said)
    return json.loads(output)


@contextmanager
def air(
    mynah: str, direct_db: int | None, hop_loss_db: int = HOP_LOSS_DB, has_relay: bool = True
) -> Iterator[Air]:
    with tempfile.TemporaryDirectory() as folder:
        medium = Air(mynah, Path(folder))
        loss = "none" if direct_db is None else hop_loss_db - direct_db
        flags = f"--wait-for {2 + has_relay} --loss {hop_loss_db} --path a=a,b=b,loss={loss}"
        try:
            said_after(medium.start(f"air --socket air {flags}"), "ready")
            if has_relay:
                medium.node("relay", "relay")
            yield medium
        finally:
            for process in medium.processes:
                process.kill()
                process.communicate()


def link(mynah: str) -> None:
    print("direct dB  link's Mbit/s: median, least  share of the median with no direct path")
    alone = 0.0
    for direct_db in DIRECT_DB:
        rates = []
        for _ in range(LINK_RUNS):
            with air(mynah, direct_db) as medium:
                for name, size in [("a", 400_000), ("b", 1000)]:
                    (medium.folder / name).write_bytes(random.Random(name).randbytes(size))
                line = "link --relay-guard 0.02 --input {0} --output from-{0}"
                ends = [medium.node(name, line.format(name)) for name in "ab"]
                rates.append(result(ends[0])["goodput_bps"] / 1e6)
        median, least = statistics.median(rates), min(rates)
        alone = alone or median
        print(f"{direct_db!s:>9} {median:22.2f} {least:6.2f} {least / alone:6.0%}", flush=True)


def route(mynah: str) -> None:
    def goodput(direct_db: int | None, flags: str, has_relay: bool = True) -> float:
        with air(mynah, direct_db, has_relay=has_relay) as medium:
            (medium.folder / "in").write_bytes(random.Random(1).randbytes(1_200_000))
            medium.node("b", f"link --output out {flags}")
            return float(result(medium.node("a", f"link --input in {flags}"))["goodput_bps"]) / 1e6

    print("direct dB  Mbit/s: with no flag, through the relay, with no relay  share of the better")
    for direct_db in DIRECT_DB:
        found, relayed = goodput(direct_db, ""), goodput(direct_db, "--relay-guard 0.02")
        direct = 0.0 if direct_db is None else goodput(direct_db, "", has_relay=False)
        figures = f"{found:20.2f} {relayed:18.2f} {direct:14.2f}"
        print(f"{direct_db!s:>9} {figures} {found / max(relayed, direct):8.0%}", flush=True)


def power_db(needed: float, hop: float, direct_db: int | None) -> float:
    """Where γ₀ + γ₁γ₂/(γ₁ + γ₂ + 1) is `needed`, if γ₂ is `hop` and so is γ₁ at full power."""
    share = 0.0 if direct_db is None else 10 ** (direct_db / 10)
    low, high = -60.0, 20.0
    while high - low > 1e-3:
        first = hop * 10 ** ((low + high) / 20)
        if share * first + first * hop / (first + hop + 1) < needed:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    return low


def compare(mynah: str, efficiency: float = 4) -> None:
    line = f"compare --role {{}} --efficiency {efficiency} --frames 100"
    # The closed form rests on a run with no relay: a hop's SNR, and the SNR that a frame needs.
    with air(mynah, 0, 33) as medium:
        plain = medium.both_ends(f"{line} --copy direct")
    gains = [point["snr_db"] - point["power_db"] for point in plain["points"]]
    hop = 10 ** (statistics.mean(gains) / 10)
    needed = hop * 10 ** (plain["learned_power_db"] / 10)
    hop_db, needed_db = (10 * math.log10(snr) for snr in (hop, needed))
    print(f"A hop has {hop_db:.2f} dB, and a frame needs {needed_db:.2f} dB.")
    print("direct dB  compare's threshold, dB  closed form  excess  copy")
    for direct_db in DIRECT_DB:
        with air(mynah, direct_db, 33) as medium:
            found = medium.both_ends(line)
        threshold, closed = found["learned_power_db"], power_db(needed, hop, direct_db)
        figures = f"{threshold:24.2f} {closed:12.2f} {threshold - closed:7.2f}"
        print(f"{direct_db!s:>9} {figures}  {found['copy']}", flush=True)


def train(mynah: str) -> None:
    print("direct dB  train air's copy  Es/N0 dB  BMI before, after")
    for direct_db in DIRECT_DB:
        with air(mynah, direct_db) as medium:
            found = medium.both_ends("train air --role {0} --out {0} --modem qam64 --steps 30")
        figures = f"{found['snr_db']:9.2f} {found['bmi_before']:11.3f} {found['bmi_after']:6.3f}"
        print(f"{direct_db!s:>9} {found['copy']:>17} {figures}", flush=True)


if __name__ == "__main__":
    for part in (link, route, compare, train):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(str(Path(sys.argv[1]).resolve()))
