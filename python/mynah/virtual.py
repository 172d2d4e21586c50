"""The medium of virtual radios, run for as long as a program needs it."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import weakref
from pathlib import Path

from .errors import Error, UsageError


class VirtualAir:
    """Runs `mynah air` with these `flags` in a process of its own, on a private socket."""

    def __init__(self, *flags: str) -> None:
        folder = tempfile.TemporaryDirectory(prefix="mynah-")
        self.socket = Path(folder.name) / "air"
        command = [sys.executable, "-m", "mynah", "air", "--socket", str(self.socket), *flags]
        # In a session of its own it outlasts Ctrl-C, so that the radios can close first.
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self._closer = weakref.finalize(self, _end, process, folder)
        assert process.stderr is not None
        said = ""
        for line in process.stderr:
            if "The air is ready" in line:
                return
            said += line
        kind = UsageError if process.wait() == 2 else Error
        self.close()
        raise kind(said.strip().removeprefix("error: "))

    def radio(self, name: str, kind: str = "b210") -> str:
        """The device string of a virtual `b210` or `hackrf`, for `Air` or for `--radio`."""
        return f"driver=mynah,node={name},kind={kind},air={self.socket}"

    def close(self) -> None:
        self._closer()

    def __enter__(self) -> VirtualAir:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _end(process: subprocess.Popen[str], folder: tempfile.TemporaryDirectory[str]) -> None:
    process.terminate()
    process.communicate()
    folder.cleanup()
