"""What the two driver checks share: fetching a driver, the command line, and running the cases."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mynah" / "drivers"
SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT

Result = dict[str, Any]
# Whether a case holds, and its figure.
Verdict = tuple[bool, str]
AnyBench = TypeVar("AnyBench")


class Broken(Exception):
    """A case could not be taken as far as its measurement."""


def call(folder: str | Path, *command: str | Path, advice: str = "") -> None:
    """Runs one step of the preparation, and ends the check if it fails."""
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    except OSError as error:
        sys.exit(f"cannot run {command[0]}: {error.strerror}")
    if done.returncode:
        sys.exit(f"`{' '.join(map(str, command))}` failed:\n{done.stderr}{advice}")


def unpack(name: str, *packages: str) -> Path:
    """Returns a folder in the cache with the files of these Debian packages. None is installed."""
    root = CACHE / name
    if not root.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            call(scratch, "apt-get", "download", *packages, advice="Try `apt-get update` first.")
            for package in Path(scratch).glob("*.deb"):
                call(scratch, "dpkg", "-x", package, "root")
            Path(scratch, "root").rename(root)
    return root


def only_modules_of(root: Path) -> dict[str, str]:
    """The variables that make SoapySDR load the modules unpacked in `root`, and no others."""
    return {
        "SOAPY_SDR_PLUGIN_PATH": str(next(root.glob("usr/lib/*/SoapySDR/modules*"))),
        # This folder holds no modules, so it hides the ones that are installed.
        "SOAPY_SDR_ROOT": str(CACHE),
    }


def contents(path: Path) -> bytes:
    """A file's bytes, or none if it is not there."""
    return path.read_bytes() if path.exists() else b""


def parse(usage: str | None, cases: Mapping[str, object]) -> tuple[str, list[str]]:
    """Returns the program's full path, and the names of the cases to run."""
    mynah = shutil.which(sys.argv[1]) if len(sys.argv) > 1 else None
    names = sys.argv[2:] or list(cases)
    unknown = [name for name in names if name not in cases]
    if mynah and not unknown:
        return os.path.abspath(mynah), names
    print(f"{usage}\nCases: {' '.join(cases)}", file=sys.stderr)
    if unknown:
        print(f"\nerror: there is no case called {unknown[0]}", file=sys.stderr)
    elif len(sys.argv) > 1 and not sys.argv[1].startswith("-"):
        print(f"\nerror: {sys.argv[1]} is not a program; run `make build`", file=sys.stderr)
    sys.exit(2)


def run_cases(
    cases: Mapping[str, Callable[[AnyBench], Verdict]],
    names: list[str],
    open_bench: Callable[[Path], AbstractContextManager[AnyBench]],
) -> int:
    """Runs each named case on a bench in a new folder. Returns the exit status."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # This cleans up after us. It also keeps Mynah from inheriting an ignored signal, as from nohup.
    for number in SIGNALS:
        signal.signal(number, lambda *_: sys.exit(1))
    failed, width = [], max(map(len, cases))
    for name in names:
        with (
            tempfile.TemporaryDirectory(prefix="mynah-case-") as folder,
            open_bench(Path(folder)) as bench,
        ):
            try:
                holds, figure = cases[name](bench)
            except Broken as reason:
                holds, figure = False, f"not measured: {reason}"
            except (LookupError, OSError, ValueError) as error:
                holds, figure = False, f"a run gave no result: {error!r}"
        print(f"{'holds' if holds else 'FAILS'}  {name:{width}}  {figure}", flush=True)
        if not holds:
            failed.append(name)
    listed = f"; these fail: {' '.join(failed)}" if failed else ""
    print(f"{len(names) - len(failed)}/{len(names)} hold{listed}")
    return 1 if failed else 0
