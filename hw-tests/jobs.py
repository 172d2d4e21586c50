"""A running Mynah command, and an account of what went wrong with it."""

import json
import re
import signal
import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TIMEOUT_S = 300
# How long a command has to end once it is asked to.
GRACE_S = 30
MOST_WARNINGS = 8
LAST_LINES = 5
# Mynah's warnings, and those that SoapySDR and UHD log.
WARNING = re.compile(r"warning: |\[(WARNING|ERROR|CRITICAL|FATAL)\]")
COLOUR = re.compile(r"\x1b\[[0-9;]*m")
FAULTS = {
    "overflows": "overflows",
    "samples_lost": "samples lost",
    "samples_clipped": "values clipped",
    "underflows": "underflows",
    "late_bursts": "late bursts",
    "restarts": "restarts",
    "bursts_dropped": "bursts dropped",
}


class Failure(Exception):
    """A check did not hold. `job` is the command at fault, if the text already accounts for it."""

    def __init__(self, text: str, job: "Job | None" = None) -> None:
        super().__init__(text)
        self.job = job


def one_line(text: object) -> str:
    return " ".join(str(text).split())


@dataclass
class Job:
    """A running command, with its output in files."""

    name: str
    process: subprocess.Popen[bytes]
    stdout: Path
    stderr: Path
    # Why it was asked to stop, if it was.
    stopped: str = ""

    def wait_for(self, text: str) -> None:
        """Waits until it says `text`."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            ended = self.process.poll() is not None
            if text in self.stderr.read_text(errors="replace"):
                return
            if ended:
                raise self.failure(f'before it said "{text}"')
            if time.monotonic() > deadline:
                self.stop(f'had not said "{text}" after {TIMEOUT_S} s')
                raise self.failure()
            time.sleep(0.02)

    def stop(self, why: str = "was still running") -> None:
        """Asks it to end, and kills it if it does not."""
        if self.process.poll() is not None:
            return
        self.stopped = f"{why}, was asked to stop"
        self.process.terminate()
        try:
            self.process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            self.stopped += f", ignored that for {GRACE_S} s (its radio may still be on)"
            self.process.kill()
            self.process.wait()

    def finish(self, patience_s: float = TIMEOUT_S) -> None:
        """Waits for the end, and after `patience_s` asks for it. It must succeed, with a result."""
        try:
            self.process.wait(patience_s)
        except subprocess.TimeoutExpired:
            if patience_s:
                self.stop(f"had not ended after a wait of {patience_s:g} s")
            else:
                self.stop()
        if self.process.returncode != 0:
            raise self.failure()
        if not self.result():
            printed = one_line(self.stdout.read_text(errors="replace"))
            raise self.failure(f"but printed {repr(printed[:80]) if printed else 'no result'}")

    def result(self) -> dict[str, Any]:
        """Its JSON object, which is empty if it printed none."""
        try:
            found = json.loads(self.stdout.read_bytes())
        except ValueError:
            return {}
        return found if isinstance(found, dict) else {}

    def number(self, key: str) -> float:
        value = self.result().get(key)
        if not isinstance(value, int | float):
            raise self.failure(f'but its result has no number for "{key}"')
        return value

    def ending(self) -> str:
        status = self.process.poll()
        if status is None:
            return "is still running"
        ending = f"exited with status {status}"
        if status < 0:
            ending = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"{self.stopped}, and {ending}" if self.stopped else ending

    def complaints(self) -> list[str]:
        """Its errors, and then the warnings and faults that came before them."""
        said = COLOUR.sub("", self.stderr.read_text(errors="replace"))
        lines, result = [x for x in said.splitlines() if x.strip()], self.result()
        first = next((i for i, x in enumerate(lines) if x.startswith("error")), len(lines))
        error = one_line(" ".join(lines[first:]))
        found = [error] if error else []
        if result.get("error") and one_line(result["error"]) not in error:
            found.append(f"error: {one_line(result['error'])}")
        # A crash leaves no error line.
        others = [x for x in lines if not WARNING.match(x)]
        if self.process.returncode and not found and others:
            found.append(f"its last lines: {one_line(' / '.join(others[-LAST_LINES:]))}")
        diagnosis = result.get("diagnosis")
        message = one_line(diagnosis.get("message", "")) if isinstance(diagnosis, dict) else ""
        if message not in error:
            found.append(f"diagnosis: {message}")
        warnings = Counter(x for x in lines[:first] if WARNING.match(x))
        for line, count in list(warnings.items())[:MOST_WARNINGS]:
            found.append(line + (f" ({count} times)" if count > 1 else ""))
        if len(warnings) > MOST_WARNINGS:
            found.append(f"and {len(warnings) - MOST_WARNINGS} more warnings")
        faults = [f"{result[key]} {what}" for key, what in FAULTS.items() if result.get(key)]
        if faults:
            found.append(f"faults: {', '.join(faults)}")
        return found

    def account(self, remark: str = "") -> str:
        """A line on how it ended, and an indented one for each complaint."""
        headline = f"{self.name} {self.ending()} {remark}".rstrip()
        return "\n  ".join([headline, *self.complaints()])

    def failure(self, remark: str = "") -> Failure:
        return Failure(self.account(remark), self)
