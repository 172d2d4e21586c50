"""Puts the stand-in libhackrf under the real SoapyHackRF, and runs Mynah on it."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
from common import HERE, Broken, Result, call, contents, only_modules_of, unpack
from numpy.typing import NDArray

FREQ, OTHER_FREQ = 2_450_000_000, 2_470_000_000
OFF, RX, TX = 0, 1, 2
PATIENCE = 30  # Seconds that anything may take.


def prepare(folder: Path) -> dict[str, str]:
    """Builds the stand-in and fetches the module. Returns the environment that loads them."""
    library = "libhackrf.so.0"
    flags = ["-O3", "-Wall", "-shared", "-fPIC", "-pthread", f"-Wl,-soname,{library}"]
    call(folder, "cc", *flags, HERE / "libhackrf.c", "-o", library)
    root = unpack("hackrf", "soapysdr0.8-module-hackrf")
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("HACKRF_")}
    return inherited | only_modules_of(root) | {"LD_LIBRARY_PATH": str(folder)}


def serial(number: int) -> str:
    return f"driver=hackrf,serial={number:032x}"


def radio(number: int, rate: float) -> str:
    return f"--radio {serial(number)} --freq {FREQ} --rate {rate}"


def wait_for(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise Broken(f"waited in vain for {what}")
        time.sleep(0.01)


class Node:
    """One run of Mynah."""

    def __init__(
        self, command: list[str], folder: Path, name: int, environment: dict[str, str]
    ) -> None:
        self.subcommand = command[1]
        self.out, self.err = folder / f"{name}.out", folder / f"{name}.err"
        with self.out.open("wb") as out, self.err.open("wb") as err:
            self.process = subprocess.Popen(
                command, stdin=DEVNULL, stdout=out, stderr=err, cwd=folder, env=environment
            )

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def wait(self) -> int:
        wait_for(self.has_ended, f"`{self.subcommand}` to end")
        return self.process.returncode

    def failure(self) -> Broken:
        last = self.err.read_text().strip().rpartition("\n")[2]
        return Broken(f"`{self.subcommand}` ended with {self.process.returncode}: {last}")

    def result(self, must_succeed: bool = True) -> Result:
        """Its JSON, once it has ended."""
        status = self.wait()
        result: Result = json.loads(self.out.read_text() or '{"error": null}')
        if "error" in result or (status and must_succeed):
            raise self.failure()
        return result


class Bench:
    """A case's folder, which is also its air, and the processes in it."""

    def __init__(self, mynah: str, environment: dict[str, str], folder: Path) -> None:
        self.mynah, self.folder = mynah, folder
        self.nodes: list[Node] = []
        self.epoch = time.monotonic()
        self.environment = dict(environment, HACKRF_AIR=str(folder), HACKRF_EPOCH=str(self.epoch))

    def start(self, arguments: str, radios: int = 3, **faults: float) -> Node:
        """The keywords are the stand-in's variables."""
        own = {f"HACKRF_{k.upper()}": str(v) for k, v in dict(faults, radios=radios).items()}
        command = [self.mynah, *arguments.split()]
        self.nodes.append(Node(command, self.folder, len(self.nodes), self.environment | own))
        return self.nodes[-1]

    def run(self, arguments: str) -> Result:
        return self.start(f"{arguments} --json").result()

    def close(self) -> None:
        for node in self.nodes:
            node.process.kill()
            node.process.wait()

    def make_input(self, size: float) -> bytes:
        data: bytes = np.random.default_rng(1).bytes(int(size))
        (self.folder / "in").write_bytes(data)
        return data

    def read(self, name: str) -> bytes:
        return contents(self.folder / name)

    def history(self, number: int) -> list[dict[str, float]]:
        """A radio's settings after each change to them."""
        states: list[dict[str, float]] = [{"mode": OFF, "amp": 0}]
        for line in self.read(f"{number}.log").decode().split("\n")[:-1]:
            when, name, value = line.split()
            states.append(states[-1] | {name: int(value), "time": float(when)})
        return states

    def await_state(self, node: Node, number: int, **wanted: int) -> None:
        def reached() -> bool:
            return wanted.items() <= self.history(number)[-1].items()

        wait_for(lambda: reached() or node.has_ended(), f"radio {number} to reach {wanted}")
        if node.has_ended():
            raise node.failure()

    def sent(self, number: int) -> NDArray[np.int8]:
        """All that a radio has put on the air, as I and Q in turn."""
        return np.frombuffer(self.read(f"{number}-{FREQ}.cs8"), np.int8)

    def decode(self, number: int, rate: float, frequency: int = FREQ) -> Result:
        """Receives that afterwards, so that a busy machine cannot lose any of it."""
        air = f"file:{number}-{frequency}.cs8"
        return self.start(f"rx --radio {air} --rate {rate} --output out --json").result(False)

    def play(self, name: str, rate: float, delay: float) -> None:
        """Puts a recording on the air after `delay` seconds."""
        start, samples = time.monotonic() + delay, self.read(name)
        path = self.folder / f"0-{FREQ}.cs8"
        path.touch()
        with path.open("r+b") as air:
            air.seek(2 * int((start - self.epoch) * rate))
            air.write(samples)
