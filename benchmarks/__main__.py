"""Run one suite with its arguments, or every suite, each in a process of its own."""

import subprocess
import sys

SUITES = (
    "solvers",
    "runtime",
    "loop",
    "csi",
    "carrier",
    "recording",
    "sweeps",
    "scene",
    "panels",
    "radio",
    "steering",
    "environment",
)


def main(arguments: list[str]) -> int:
    if arguments[:1] in (["-h"], ["--help"]):
        print(f"usage: scripts/benchmark [{'|'.join(SUITES)}] [ARGUMENT]...")
        print("Without a suite, all of them run, and the arguments go to the solvers' suite.")
        return 0
    if arguments and arguments[0] in SUITES:
        return run(*arguments)
    return run("solvers", *arguments) or any(run(suite) for suite in SUITES[1:])


def run(suite: str, *arguments: str) -> int:
    return subprocess.run([sys.executable, "-m", f"benchmarks.{suite}", *arguments]).returncode


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
