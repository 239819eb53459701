"""Speed and quality measurements. `scripts/benchmark` runs them."""

import argparse
from collections.abc import Collection, Iterable

Row = tuple[str, str]
"""What was measured, and the result."""


def suite_parser(suite: str, purpose: str, names: Collection[str]) -> argparse.ArgumentParser:
    """A parser that takes the names of the measurements to make."""

    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name} is not one of {', '.join(names)}")
        return name

    parser = argparse.ArgumentParser(prog=f"scripts/benchmark {suite}", description=purpose)
    parser.add_argument("names", nargs="*", type=known, metavar="NAME", help=", ".join(names))
    return parser


def print_rows(rows: Iterable[Row]) -> None:
    print("| What | Measured |\n|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
