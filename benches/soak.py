"""Runs source, relay and destination on wall-clock virtual B210s, with a fault every 10 s.

The frames are of version 2, and the destination's air is `crowded`. It prints each process's
memory over time, and fails if a byte that was delivered is wrong.

usage: soak.py MYNAH [MINUTES]
"""

import itertools
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE = 1_000_000
# More than the link carries, in bytes a second.
SUPPLY = 100_000
FAULTS = [
    "node=source,kind=underflow",
    "node=relay,kind=overflow",
    "node=destination,kind=stall",
    "node=relay,kind=outage,for=2",
    "node=destination,kind=overflow",
    "node=relay,kind=stall",
    "node=relay,kind=underflow",
    "node=source,kind=stall",
]


def megabytes(process: subprocess.Popen[bytes]) -> float:
    if process.poll() is not None:
        sys.exit(f"it ended early: {process.args!r}")
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1024


def soak(mynah: Path, seconds: int, folder: Path) -> None:
    sent = b"".join(random.Random(i).randbytes(SUPPLY) for i in range(seconds))
    (folder / "sent").write_bytes(sent)
    running: dict[str, subprocess.Popen[bytes]] = {}

    def start(name: str, flags: str) -> None:
        if name != "air":
            flags += f" --radio driver=mynah,air=air,node={name} --freq 2.45G --rate {RATE} --json"
        command = [str(mynah), *flags.split()]
        running[name] = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
        time.sleep(1)

    faults = list(zip(range(10, seconds, 10), itertools.cycle(FAULTS)))
    air = "air --socket air --clock wall --path a=source,b=destination,loss=none"
    # The interferers' levels are set against full scale, so the second hop must arrive near that.
    air += " --node name=destination,channel=crowded --path a=relay,b=destination,loss=14"
    try:
        start("air", air + "".join(f" --fault {fault},at={at}" for at, fault in faults))
        start("destination", "rx --output received --idle 600")
        start("relay", "relay")
        start("source", "tx --efficiency 1 --input sent --relay-slot 0.2 --relay-guard 0.15")
        print("seconds", *(f"{name:>12}" for name in running), " (resident MB)")
        for tenth in range(1, 11):
            time.sleep(seconds / 10)
            sizes = [f"{megabytes(process):12.1f}" for process in running.values()]
            print(f"{seconds * tenth // 10:7}", *sizes, flush=True)
    finally:
        results = {}
        for name, process in reversed(running.items()):
            process.terminate()
            results[name] = process.communicate()[0]

    result = json.loads(results["destination"])
    expected, received = bytearray(sent), (folder / "received.partial").read_bytes()
    for first, end in result["missing"]:
        expected[first:end] = bytes(len(expected[first:end]))
    if received != expected[: len(received)] or not result["bytes_delivered"]:
        sys.exit("the bytes that were delivered are not those that were sent")
    print(f"{len(faults)} faults, and {result['overflows']} overflows at the destination")
    print(f"{result['bytes_delivered']} of {len(received)} bytes delivered, all of them right")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        minutes = float(sys.argv[2]) if len(sys.argv) == 3 else 30
        soak(Path(sys.argv[1]).resolve(), int(60 * minutes), Path(scratch))
