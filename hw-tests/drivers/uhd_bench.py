"""Puts the stand-in B210 under the real SoapyUHD and libuhd, and runs Mynah on it."""

import fcntl
import hashlib
import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import CACHE, HERE, Result, call, contents, only_modules_of, unpack

# The serial number keeps every case off a real B210 on this host.
RADIO = "driver=uhd,serial=STANDIN"
RATE = 4e6
# Named, so that a frame's length does not change with Mynah's defaults.
SCHEME = "--modem qam16 --code wifi-1944-12"
TIMEOUT_S = 25


def build() -> dict[str, str]:
    """Returns the environment that puts the stand-in under SoapyUHD."""
    root = unpack("uhd", "soapysdr0.8-module-uhd", "libuhd-dev")
    library = next(root.glob("usr/lib/*/libuhd*.so")).readlink().name
    sources = b"".join(path.read_bytes() for path in sorted(HERE.glob("b210*.?pp")))
    module = CACHE / f"b210-{hashlib.sha256(library.encode() + sources).hexdigest()[:12]}.so"
    if not module.exists():
        flags = ["-std=c++17", "-O2", "-shared", "-fPIC", f"-I{root}/usr/include"]
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            call(scratch, "g++", *flags, HERE / "b210.cpp", f"-l:{library}", "-o", "b210.so")
            Path(scratch, "b210.so").rename(module)
    return only_modules_of(root) | {"UHD_MODULE_PATH": str(module)}


def has_network() -> bool:
    """Whether any interface is up, loopback included."""
    get_flags, up = 0x8913, 1
    with socket.socket(socket.AF_UNIX) as probe:
        requests = (struct.pack("40s", name.encode()) for _, name in socket.if_nameindex())
        replies = (fcntl.ioctl(probe, get_flags, request) for request in requests)
        return any(struct.unpack_from("H", reply, 16)[0] & up for reply in replies)


def isolate() -> None:
    """Starts this script again over the stand-in, in an empty network namespace, and returns there.
    libuhd searches the network for radios, so nothing may load it before this returns."""
    if "MYNAH_UHD_CHECK" not in os.environ:
        unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]
        environment = os.environ | build() | {"MYNAH_UHD_CHECK": "1"}
        os.execvpe("unshare", [*unshare, sys.executable, *sys.argv], environment)
    if has_network():
        sys.exit("refusing to load libuhd: a network interface is up")


@dataclass
class Run:
    """One run of Mynah that has ended, and what the stand-in noted during it."""

    status: int | None  # None if it had to be killed
    result: Result
    said: str
    events: dict[str, list[float]]
    seconds: float

    def count(self, *names: str) -> int:
        return sum(len(self.events[name]) for name in names)

    def ending(self) -> str:
        return "hung" if self.status is None else f"exit {self.status}"

    def complaint(self) -> str:
        """Its last error or warning."""
        found = re.split(r"(?im)^(?:error|warning): ", self.said)[1:]
        return " ".join(found[-1].split()) if found else "nothing"


class Bench:
    """One case's folder, and the runs in it."""

    def __init__(self, mynah: str, folder: Path) -> None:
        self.mynah, self.folder, self.data = mynah, folder, b""

    def run(self, command: str, settings: str = "", interrupt_after: float | None = None) -> Run:
        for stale in ("events", "streaming"):
            (self.folder / stale).unlink(missing_ok=True)
        started = time.monotonic()
        status: int | None
        with subprocess.Popen(
            [self.mynah, *command.split(), "--json"],
            cwd=self.folder,
            env=os.environ | {"B210": settings},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                if interrupt_after is not None:
                    while not (self.folder / "streaming").exists() and process.poll() is None:
                        if time.monotonic() > started + TIMEOUT_S:
                            break
                        time.sleep(0.02)
                    time.sleep(interrupt_after)
                    process.send_signal(signal.SIGINT)
                (out, said), status = process.communicate(timeout=TIMEOUT_S), process.returncode
            except subprocess.TimeoutExpired:
                process.kill()
                (out, said), status = process.communicate(), None
            finally:
                process.kill()
        events: dict[str, list[float]] = defaultdict(list)
        for name, value in re.findall(r"(\w+) (\S+)\n", self.read("events").decode()):
            events[name].append(float(value))
        return Run(status, json.loads(out or "{}"), said, events, time.monotonic() - started)

    def live(
        self,
        command: str,
        settings: str = "",
        radio: str = RADIO,
        rate: float = RATE,
        interrupt_after: float | None = None,
    ) -> Run:
        command += f" --radio {radio} --freq 2.45G --rate {rate:.0f}"
        return self.run(command, settings, interrupt_after)

    def read(self, name: str) -> bytes:
        return contents(self.folder / name)

    def make_file(self, size: int) -> None:
        """Starts afresh, with a file to send."""
        for stale in self.folder.iterdir():
            stale.unlink()
        self.data = np.random.default_rng(size).bytes(size)
        (self.folder / "file").write_bytes(self.data)

    def make_air(self, size: int, flags: str = "") -> tuple[int, int]:
        """Puts a file on the air, over a little noise. Returns its frames and samples."""
        self.make_file(size)
        sent = self.run(f"tx {SCHEME} --input file --radio file:air.cs16 --rate {RATE:.0f} {flags}")
        quiet = np.zeros(2 * int(0.1 * RATE), np.int16)
        air = np.concatenate([quiet, np.fromfile(self.folder / "air.cs16", np.int16) // 2, quiet])
        air += np.resize(np.random.default_rng(0).normal(0, 20, 200_003).astype(np.int16), len(air))
        air.tofile(self.folder / "air.cs16")
        return sent.result["frames_sent"], sent.result["samples"]

    def share_air(self, size: int) -> int:
        """Gives each antenna every other frame of a file, and returns their number."""
        frames, _ = self.make_air(size, "--gap 1000")
        air = np.fromfile(self.folder / "air.cs16", np.int16)
        blocks = air[: len(air) // 400 * 400].reshape(-1, 400)
        is_loud = np.abs(blocks).max(axis=1) > 500
        numbers = np.cumsum(is_loud & ~np.roll(is_loud, 1))
        noise = np.random.default_rng(1).normal(0, 20, blocks.shape).astype(np.int16)
        for name, turn in (("air.cs16", 0), ("air2.cs16", 1)):
            np.where((numbers % 2 == turn)[:, None], blocks, noise).tofile(self.folder / name)
        return frames

    def mix_sent(self) -> None:
        """Puts what left two antennas on the air, so that each receiving one hears both."""
        first, second = (np.frombuffer(self.read(f"sent{n}.cs16"), np.int16) for n in ("", "2"))
        quiet = 2 * int(0.1 * RATE)
        for seed, (name, gains) in enumerate([("air", (0.4, 0.2)), ("air2", (-0.1, 0.4))]):
            air = np.pad(gains[0] * first + gains[1] * second, quiet)
            air += np.random.default_rng(seed).normal(0, 20, len(air))
            air.astype(np.int16).tofile(self.folder / f"{name}.cs16")

    def copy_is_intact(self) -> bool:
        return self.read("copy") == self.data

    def decode_sent(self) -> int:
        """Receives what left the antenna into `copy`. Returns the frames delivered."""
        run = self.run(f"rx --radio file:sent.cs16 --rate {RATE:.0f} --output copy")
        return int(run.result.get("frames_delivered", 0))

    def send(
        self, flags: str = "", settings: str = "", interrupt_after: float | None = None
    ) -> Run:
        return self.live(
            f"tx {SCHEME} --input file {flags}", settings, interrupt_after=interrupt_after
        )
