"""The `convolt` command, which is also `python -m convolt`."""

import signal
import sys

from . import _native


def main() -> int:
    """Run the command line, and return its exit status."""
    # Python's own handler would only take note of Ctrl-C, since no Python code runs until the command ends.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["convolt", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
