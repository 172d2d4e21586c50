"""Runs a link with a secret, two streams and `--learn` through a relay, with a fault every 10 s.

The virtual B210s run on the wall clock, and the receiving end's air is `crowded`. The source has
phase noise, which gives the link something to learn, and keeps to two streams of 4 bits, as a model
serves one efficiency. It prints each process's memory over time, and fails on a wrong byte, on a
stall, or if no learned model was ever sent with.

usage: link_soak.py MYNAH [MINUTES]
"""

import contextlib
import itertools
import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from soak import FAULTS, megabytes

BLOCK = 4096
LONGEST_STALL_S = 30


def blocks() -> Iterator[bytes]:
    return (random.Random(i).randbytes(BLOCK) for i in itertools.count())


def feed(pipe: IO[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError):
        pipe.writelines(blocks())


class Checker:
    """Compares what arrives with what was sent, and times the longest wait for it."""

    def __init__(self) -> None:
        self.count, self.is_right, self.longest, self.last = 0, True, 0.0, time.monotonic()

    def read(self, pipe: IO[bytes]) -> None:
        for block in blocks():
            if len(came := pipe.read(BLOCK)) < BLOCK:
                return
            self.count, self.is_right = self.count + BLOCK, self.is_right and came == block
            self.longest, self.last = self.stall(), time.monotonic()

    def stall(self) -> float:
        return max(self.longest, time.monotonic() - self.last)


def soak(mynah: Path, seconds: int, folder: Path) -> None:
    (folder / "secret").write_bytes(random.randbytes(32))
    running: dict[str, subprocess.Popen[bytes]] = {}

    def start(name: str, flags: str) -> subprocess.Popen[bytes]:
        if name != "air":
            flags += f" --radio driver=mynah,air=air,node={name} --freq 2.45G --rate 1M"
        command, pipe = [str(mynah), *flags.split()], subprocess.PIPE
        running[name] = subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe)
        time.sleep(1)
        return running[name]

    faults = zip(range(10, seconds, 10), itertools.cycle(FAULTS))
    air = "air --socket air --clock wall --path a=source,b=destination,loss=none"
    air += " --node name=destination,channel=crowded --path a=relay,b=destination,loss=14"
    air += " --node name=relay,channel=room1 --node name=source,linewidth=100"
    link, checker = "link --secret-file secret --streams 2 --learn", Checker()
    try:
        start("air", air + "".join(f" --fault {fault},at={at}" for at, fault in faults))
        start("relay", "relay --antennas 2")
        output = start("destination", f"{link} --output -").stdout
        source = start("source", f"{link} --input - --json --efficiency 4 --frame-version 3")
        threading.Thread(target=feed, args=[source.stdin], daemon=True).start()
        threading.Thread(target=checker.read, args=[output], daemon=True).start()
        print("seconds  MB right", *(f"{name:>12}" for name in running), " (resident MB)")
        for tenth in range(1, 11):
            time.sleep(seconds / 10)
            sizes = [f"{megabytes(process):12.1f}" for process in running.values()]
            print(f"{seconds * tenth // 10:7} {checker.count / 1e6:9.2f}", *sizes, flush=True)
            if not checker.is_right:
                sys.exit("the bytes that were delivered are not those that were sent")
            if checker.stall() > LONGEST_STALL_S:
                sys.exit(f"nothing arrived for {checker.stall():.0f} s")
        print(f"Every byte was right, and the longest wait was {checker.stall():.1f} s")
        source.terminate()
        result = json.load(source.stdout or sys.exit("the source has no output"))
        kept, dropped = result["models_kept"], result["models_dropped"]
        print(f"The last scheme was {result['scheme']}")
        print(f"Of the models that the source sent with, it kept {kept} and dropped {dropped}")
        if kept + dropped == 0:
            sys.exit("no model was changed")
    finally:
        for process in reversed(running.values()):
            process.terminate()
            process.wait()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        minutes = float(sys.argv[2]) if len(sys.argv) == 3 else 60
        soak(Path(sys.argv[1]).resolve(), int(60 * minutes), Path(scratch))
