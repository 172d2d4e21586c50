#!/usr/bin/env python3
"""Checks a pair or trio of radios on this host, and writes a report.

    hw-tests/run.py --freq 2.45G --source driver=uhd,serial=A --destination driver=hackrf
    hw-tests/run.py --virtual b210,hackrf,b210

It transmits on --freq: read docs/on-the-air.md first. Exits with 1 if a check fails.
"""

import argparse
import html
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Result = dict[str, Any]
TIMEOUT_S = 300


class Failure(Exception):
    """A check did not hold."""


@dataclass
class Job:
    """A running command, with its output in files."""

    process: subprocess.Popen[bytes]
    stdout: Path
    stderr: Path

    def complaint(self) -> str:
        lines = self.stderr.read_text(errors="replace").splitlines()
        first = next((i for i, x in enumerate(lines) if x.startswith("error")), -1)
        return " ".join(lines[first:]) or f"exit status {self.process.returncode}"

    def wait_for(self, text: str) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while text not in self.stderr.read_text(errors="replace"):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise Failure(self.complaint())
            time.sleep(0.02)

    def result(self, patience_s: float = TIMEOUT_S) -> Result:
        """Waits for the end, and after `patience_s` asks for it."""
        try:
            self.process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self.process.send_signal(signal.SIGINT)
            self.process.wait(TIMEOUT_S)
        if self.process.returncode != 0:
            raise Failure(self.complaint())
        result: Result = json.loads(self.stdout.read_text())
        return result


class Bench:
    """The radios, and the checks on them. Each check returns what it measured."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder, self.jobs = options, folder, 0

    @contextmanager
    def start(self, *arguments: str) -> Iterator[Job]:
        self.jobs += 1
        out, err = (self.folder / f"{self.jobs}.{end}" for end in ("json", "log"))
        command = [self.options.mynah, *arguments, "--json"]
        with out.open("wb") as stdout, err.open("wb") as stderr:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
            )
        try:
            yield Job(process, out, err)
        finally:
            # Never leave a transmitter running.
            process.terminate()
            process.wait(TIMEOUT_S)

    def radio(self, role: str) -> list[str]:
        flags = {"radio": role, "freq": "freq", "rate": "rate"}
        flags |= {"tx-gain": "tx_gain", "rx-gain": "rx_gain"}
        values = {flag: getattr(self.options, name) for flag, name in flags.items()}
        return [f"--{flag}={value}" for flag, value in values.items() if value]

    def selftest(self, role: str) -> str:
        arguments = [*self.radio(role), "--transmit", "--duration=0.5"]
        with self.start("selftest", *arguments) as job:
            found = job.result()
        return (
            f"rate sustained; noise {found['quietest_dbfs']:.0f} dBFS, "
            f"DC {found['dc_dbfs']:.0f} dBFS"
        )

    def transfer(self, size: int, modem: str, relayed: bool) -> str:
        sent, received = self.folder / "sent", self.folder / "received"
        sent.write_bytes(os.urandom(size))
        received.unlink(missing_ok=True)
        sending = [*self.radio("source"), f"--modem={modem}", f"--input={sent}"]
        with ExitStack() as jobs:
            listening = [*self.radio("destination"), f"--output={received}"]
            if relayed:
                # Stay for the relay's copies, even if the source is heard directly.
                relay = jobs.enter_context(self.start("relay", *self.radio("relay")))
                relay.wait_for("Listening")
                slow = "hackrf" in self.options.relay.lower()
                sending += ["--relay-slot=0.2", f"--relay-guard={0.8 if slow else 0.02}"]
                listening += ["--idle=1.5", "--duration=1e6"]
            rx = jobs.enter_context(self.start("rx", *listening))
            rx.wait_for("Listening")
            frames = jobs.enter_context(self.start("tx", *sending)).result()["frames_sent"]
            got = rx.result(patience_s=30)
            forwarded = relay.result(patience_s=0)["bursts_forwarded"] if relayed else frames
        if received.read_bytes() != sent.read_bytes():
            raise Failure("the received file differs from the one sent")
        if forwarded != frames:
            raise Failure(f"the relay forwarded {forwarded} bursts for {frames} frames")
        return (
            f"{frames} frames at {got['snr_db']:.1f} dB and {got['level_dbfs']:.0f} dBFS; "
            f"offsets {got['cfo_hz']:.0f} Hz and {got['clock_ppm']:.1f} ppm; "
            f"{got['overflows']} overflows, {got['frames_duplicate']} duplicates"
        )

    def quiet_relay(self) -> str:
        with self.start("relay", *self.radio("relay"), "--duration=1") as job:
            found = job.result()
        if found["bursts_forwarded"]:
            raise Failure(f"it forwarded {found['bursts_forwarded']} bursts")
        return f"nothing forwarded in {found['samples']} samples"

    def checks(self) -> Iterator[tuple[str, Callable[[], str]]]:
        size = self.options.bytes
        yield "Source: self-test", lambda: self.selftest("source")
        yield "Destination: self-test", lambda: self.selftest("destination")
        if not self.options.no_direct_path:
            yield "One short frame", lambda: self.transfer(10, "qpsk", False)
            yield "A file with learned4", lambda: self.transfer(size, "learned4", False)
        if self.options.relay:
            yield "Relay: self-test", lambda: self.selftest("relay")
            yield "Relay: silent with no source", self.quiet_relay
            yield "One short frame, relayed", lambda: self.transfer(10, "qpsk", True)
            yield "A file, relayed", lambda: self.transfer(size, "learned4", True)


def parse() -> argparse.Namespace:
    built = Path(__file__).resolve().parent.parent / "target/release/mynah"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    for role in ("source", "relay", "destination"):
        add(f"--{role}", metavar="RADIO", help="a device string")
    add("--virtual", metavar="KINDS", help="source,[relay,]destination: b210 or hackrf")
    add("--freq", metavar="HZ", help="a frequency that you may transmit on")
    add("--rate", metavar="HZ", default="8M")
    add("--tx-gain", metavar="DB", help="for every radio [default: Mynah's own]")
    add("--rx-gain", metavar="DB", help="the same")
    add("--bytes", type=int, default=1_000_000, help="the size of the test file")
    add("--no-direct-path", action="store_true", help="the relay is the only way")
    add("--report", type=Path, default=Path("hw-report.md"), metavar="FILE")
    add("--mynah", default=str(built) if built.exists() else "mynah", metavar="PROGRAM")
    options = parser.parse_args()
    if options.virtual and options.virtual.count(",") not in (1, 2):
        parser.error("--virtual takes two or three kinds, as in b210,hackrf")
    if not options.virtual and not (options.source and options.destination and options.freq):
        parser.error("give --source, --destination and --freq, or --virtual")
    if options.bytes < 0 or not options.report.parent.is_dir():
        parser.error("--bytes must not be negative, and --report's folder must exist")
    if not shutil.which(options.mynah):
        parser.error(f"{options.mynah} is not there; run `make build`, or give --mynah")
    return options


def cell(text: str) -> str:
    """Text that Markdown will show as it is."""
    plain = html.escape(" ".join(text.split()), quote=False)
    return "".join(f"\\{c}" if c in "\\|`*_[]" else c for c in plain)


def main() -> int:
    options = parse()
    rows, failed = [], 0
    with tempfile.TemporaryDirectory() as name, ExitStack() as jobs:
        bench = Bench(options, Path(name))
        if options.virtual:
            kinds = options.virtual.split(",")
            roles = ["source", "relay"][: len(kinds) - 1] + ["destination"]
            for role, kind in zip(roles, kinds, strict=True):
                setattr(options, role, f"driver=mynah,node={role},kind={kind}")
            options.freq = options.freq or "2.45G"
            os.environ["MYNAH_AIR"] = f"{name}/air"
            jobs.enter_context(bench.start("air")).wait_for("ready")
        for title, check in bench.checks():
            try:
                verdict, detail = "pass", check()
            except (Failure, subprocess.TimeoutExpired) as failure:
                verdict, detail, failed = "FAIL", str(failure), failed + 1
            print(f"{verdict}  {title}: {detail}", flush=True)
            rows.append(f"| {title} | {verdict} | {cell(detail)} |")

    settings = [f"- {key}: {cell(str(value))}" for key, value in vars(options).items() if value]
    table = ["| Check | Result | Measured |", "|---|---|---|", *rows]
    title = f"# Radio checks, {time.strftime('%Y-%m-%d %H:%M')}"
    draft = options.report.with_name(f".{options.report.name}.draft")
    draft.write_text("\n".join([title, "", *settings, "", *table, ""]))
    draft.replace(options.report)
    print(f"{len(rows) - failed} passed, {failed} failed\nThe report is in {options.report}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
