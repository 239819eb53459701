"""The `risemu` command."""

import os
import signal
import sys


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM:  # until the imports are done, nothing has begun
        signal.signal(number, lambda *_: os._exit(130))
    _fill_closed_streams()
    from risemu import cli

    cli.main()


def _fill_closed_streams() -> None:
    """Or else the next file or socket would get a closed stream's number, and its output."""
    for number, stream in enumerate((sys.stdin, sys.stdout, sys.stderr)):
        if stream is None:
            mode = os.O_WRONLY if number == 2 else os.O_RDONLY  # lost results are still reported
            os.set_inheritable(os.open(os.devnull, mode), True)


if __name__ == "__main__":
    main()
