"""The `mynah` command, which the package carries inside it."""

import signal
import sys

from . import _native


def main() -> None:
    # The command catches Ctrl-C itself where it has work to save. Python's handler would never run.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # `python -m` would look in the working folder first, which may be anybody's.
    start = "import sys; sys.path.pop(0); from mynah.__main__ import main; main()"
    sys.exit(_native.command([sys.executable, "-c", start], ["mynah", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
