"""The `risemu` command."""

import os
import signal


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM:  # until the imports are done, nothing has begun
        signal.signal(number, lambda *_: os._exit(130))
    from risemu import cli

    cli.main()


if __name__ == "__main__":
    main()
