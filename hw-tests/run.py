#!/usr/bin/env python3
"""Checks a pair or trio of radios on this host, and writes a report.

    hw-tests/run.py --freq 2.45G --source driver=uhd,serial=A --destination driver=hackrf
    hw-tests/run.py --virtual b210,hackrf,b210

It transmits on --freq: read docs/on-the-air.md first. If a check fails, it says why and exits
with 1.
"""

import argparse
import html
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jobs import Failure, Job


def difference(sent: bytes, received: bytes) -> str:
    """Where a received file departs from the one sent."""
    wrong = [at for at, (a, b) in enumerate(zip(sent, received, strict=False)) if a != b]
    sizes = f"it has {len(received)} bytes, and {len(sent)} were sent"
    if wrong:
        return f"first at offset {wrong[0]}, and in {len(wrong)} of its bytes; {sizes}"
    end = "ends early" if len(received) < len(sent) else "runs on"
    return f"at offset {min(len(sent), len(received))}, where it {end}; {sizes}"


class Bench:
    """The radios, and the checks on them. Each check returns what it measured."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder = options, folder
        self.jobs: list[Job] = []
        self.air: Job | None = None

    @contextmanager
    def start(self, command: str, role: str | None, *arguments: str) -> Iterator[Job]:
        """Runs a command on the radio that has this role."""
        out, err = (self.folder / f"{len(self.jobs)}.{end}" for end in ("json", "log"))
        name = f"mynah {command}"
        if role:
            name += f" on the {role} ({getattr(self.options, role)})"
        words = [self.options.mynah, command, *(self.radio(role) if role else []), *arguments]
        try:
            with out.open("wb") as stdout, err.open("wb") as stderr:
                process = subprocess.Popen(
                    [*words, "--json"], stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
                )
        except OSError as error:
            raise Failure(f"{name} could not be started: {error}") from error
        job = Job(name, process, out, err)
        self.jobs.append(job)
        try:
            yield job
        finally:
            # Never leave a transmitter running.
            job.stop()

    def attempt(self, check: Callable[[], str]) -> tuple[bool, str]:
        """Whether a check holds, and its figures or the reasons. The cause of one node's failure
        often lies with another, so the reasons cover every node that took part."""
        first = len(self.jobs)
        try:
            return True, check()
        except Failure as failure:
            reason, told = str(failure), failure.job
        except OSError as error:
            reason, told = f"the check's own files could not be used: {error}", None
        others = [job for job in self.jobs[first:] if job is not told]
        if self.air and self.air.process.poll() is not None:
            others.append(self.air)
        return False, "\n".join([reason, *(job.account() for job in others)])

    def radio(self, role: str) -> list[str]:
        flags = {"radio": role, "freq": "freq", "rate": "rate"}
        flags |= {"tx-gain": "tx_gain", "rx-gain": "rx_gain"}
        values = {flag: getattr(self.options, name) for flag, name in flags.items()}
        return [f"--{flag}={value}" for flag, value in values.items() if value]

    def antennas(self, role: str) -> list[str]:
        return [f"--antennas={self.options.antennas}"] if role == "destination" else []

    def selftest(self, role: str) -> str:
        flags = ["--transmit", "--duration=1", *self.antennas(role)]
        with self.start("selftest", role, *flags) as job:
            job.finish()
        return (
            f"rate sustained; noise {job.number('quietest_dbfs'):.0f} dBFS, "
            f"DC {job.number('dc_dbfs'):.0f} dBFS"
        )

    def transfer(self, size: int, modem: str, relayed: bool) -> str:
        sent, received, data = self.folder / "sent", self.folder / "received", os.urandom(size)
        sent.write_bytes(data)
        received.unlink(missing_ok=True)
        sending, listening = [f"--modem={modem}", f"--input={sent}"], [f"--output={received}"]
        listening += self.antennas("destination")
        with ExitStack() as jobs:
            if relayed:
                # Stay for the relay's copies, even if the source is heard directly.
                relay = jobs.enter_context(self.start("relay", "relay"))
                relay.wait_for("Listening")
                slow = "hackrf" in self.options.relay.lower()
                sending += ["--relay-slot=0.2", f"--relay-guard={0.8 if slow else 0.02}"]
                listening += ["--idle=1.5", "--duration=1e6"]
            rx = jobs.enter_context(self.start("rx", "destination", *listening))
            rx.wait_for("Listening")
            tx = jobs.enter_context(self.start("tx", "source", *sending))
            tx.finish()
            rx.finish(patience_s=30)
            if relayed:
                relay.finish(patience_s=0)
        if not received.exists():
            raise rx.failure("but wrote no file")
        if (copy := received.read_bytes()) != data:
            raise Failure(f"the received file differs from the one sent {difference(data, copy)}")
        frames = tx.number("frames_sent")
        if relayed and (forwarded := relay.number("bursts_forwarded")) != frames:
            raise Failure(f"the relay forwarded {forwarded} bursts for {frames} frames")
        got = rx.number
        return (
            f"{frames} frames at {got('snr_db'):.1f} dB and {got('level_dbfs'):.0f} dBFS; "
            f"offsets {got('cfo_hz'):.0f} Hz and {got('clock_ppm'):.1f} ppm; "
            f"{got('overflows')} overflows, {got('frames_duplicate')} duplicates"
        )

    def quiet_relay(self) -> str:
        with self.start("relay", "relay", "--duration=1") as job:
            job.finish()
        if forwarded := job.number("bursts_forwarded"):
            raise Failure(f"the relay forwarded {forwarded} bursts while the source was silent")
        return f"nothing forwarded in {job.number('samples')} samples"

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
    add("--virtual", metavar="KINDS", help="source,[relay,]destination, as in b210,pluto")
    add("--freq", metavar="HZ", help="a frequency that you may transmit on")
    add("--rate", metavar="HZ", default="8M")
    add("--tx-gain", metavar="DB", help="for every radio [default: Mynah's own]")
    add("--rx-gain", metavar="DB", help="the same")
    add("--antennas", type=int, choices=[1, 2], default=1, help="of the destination")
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


def printable(text: str) -> list[str]:
    """The lines of a text, with control characters made harmless."""
    return ["".join(c if c.isprintable() else "?" for c in line) for line in text.split("\n")]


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
            try:
                bench.air = jobs.enter_context(bench.start("air", None))
                bench.air.wait_for("ready")
            except Failure as failure:
                sys.exit("\n".join(printable(f"error: there are no virtual radios: {failure}")))
        for title, check in bench.checks():
            held, detail = bench.attempt(check)
            verdict, lines = "pass" if held else "FAIL", printable(detail)
            failed += not held
            print(f"{verdict}  {title}: " + "\n      ".join(lines), flush=True)
            rows.append(f"| {title} | {verdict} | {'<br>'.join(map(cell, lines))} |")

    settings = [f"- {key}: {cell(str(value))}" for key, value in vars(options).items() if value]
    table = ["| Check | Result | Measured |", "|---|---|---|", *rows]
    title = f"# Radio checks, {time.strftime('%Y-%m-%d %H:%M')}"
    draft = options.report.with_name(f".{options.report.name}.draft")
    print(f"{len(rows) - failed} passed, {failed} failed", flush=True)
    try:
        draft.write_text("\n".join([title, "", *settings, "", *table, ""]))
        draft.replace(options.report)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        sys.exit(f"error: cannot write {options.report}: {error.strerror}")
    print(f"The report is in {options.report}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
