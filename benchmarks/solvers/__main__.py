"""Measure the solvers. Without names, only the first five measurements are made."""

from pathlib import Path

from benchmarks import print_rows, suite_parser
from benchmarks.solvers import compiling, designs, steps
from benchmarks.solvers.inputs import Inputs
from riscore import InputError

MEASUREMENTS = {
    "default": designs.default_size,
    "deadlines": designs.deadlines,
    "warm": designs.warm_starts,
    "carrier": designs.carrier,
    "edges": designs.edges,
    "steps": steps.larger_steps,
    "large": designs.large_system,
    "scaling": designs.scaling,
    "optimum": designs.optimum_found,
    "schemes": designs.schemes,
    "wmmse": designs.wmmse,
    "compiling": compiling.first_compilation,
    "time": designs.against_time,
    "nodes": steps.against_plain_search,
    "scip": steps.against_scip,
    "gurobi": steps.against_gurobi,
}
QUICK = list(MEASUREMENTS)[:5]


def main() -> None:
    parser = suite_parser("solvers", __doc__, MEASUREMENTS)
    add = parser.add_argument
    add("--channels", type=Path, metavar="FILE", help="H and G of the default size, not drawn")
    add("--steps", type=Path, metavar="FILE", help="an .npz of one-bit steps T and t, not drawn")
    add("--draws", type=positive, default=100, help="channel draws (default: 100)")
    add("--problems", type=positive, default=120, help="steps for the peers (default: 120)")
    add("--seed", type=int, default=0)
    add("--out", type=Path, default=Path("runs/benchmark"), metavar="DIR", help="for the plot")
    given = parser.parse_args()
    for file in given.channels, given.steps:
        if file and not file.is_file():
            parser.error(f"{file} is not a file")
    inputs = Inputs(given.channels, given.steps, given.draws, given.problems, given.seed, given.out)
    try:
        print_rows(row for name in given.names or QUICK for row in MEASUREMENTS[name](inputs))
    except InputError as error:
        parser.error(str(error))


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return int(text)


if __name__ == "__main__":
    main()
