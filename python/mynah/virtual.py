"""The medium of virtual radios, run for as long as a program needs it."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import NoReturn

from .errors import Error, UsageError


class VirtualAir:
    """Runs `mynah air` with these `flags` in a process of its own, on a private socket.

    Only the process that started it ends it. Others, forked or not, may use its radios.
    """

    def __init__(self, *flags: str) -> None:
        folder = tempfile.mkdtemp(prefix="mynah-")
        self.socket = Path(folder) / "air"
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
        self._closer = weakref.finalize(self, _end, process, folder, os.getpid())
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

    def __reduce__(self) -> NoReturn:
        raise TypeError("cannot pickle a VirtualAir; give the worker the strings from radio()")

    def __enter__(self) -> VirtualAir:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _end(process: subprocess.Popen[str], folder: str, owner: int) -> None:
    if os.getpid() == owner:
        process.terminate()
        process.communicate()
        shutil.rmtree(folder, ignore_errors=True)
