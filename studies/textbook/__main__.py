"""Print the table of docs/results/observers.md, and then the reason for each refusal and warning."""

import argparse

from observer_nodes import observers
from studies.textbook.plants import PLANTS
from studies.textbook.trial import Cell, try_out

RUNS = 10


def entry(cell: Cell) -> str:
    if cell.refusal:
        return "–"
    count = str(cell.converged) if cell.converged >= 0.9 * RUNS else f"**{cell.converged}**"
    return f"{count} ({100 * cell.error:.2g})" + f", misled in {cell.misled}" * bool(cell.misled)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--observers", nargs="+", default=list(observers.available()))
    parser.add_argument("--rewritten", action="store_true", help="in other units, offsets and order")
    options, remarks = parser.parse_args(), []
    print(
        "| plant |",
        *(f"`{name}` |" for name in options.observers),
        "\n" + "|---" * len(options.observers) + "|---|",
    )
    for name in options.plants:
        plant = PLANTS[name]().rewritten(seed=0) if options.rewritten else PLANTS[name]()
        runs = plant.simulate(RUNS, seed=0)
        print(f"| {name.replace('_', ' ')} |", end="")
        for observer in options.observers:
            cell = try_out(plant, runs, observer)
            print(f" {entry(cell)} |", end="", flush=True)
            remarks += [f"- {name}, `{observer}`: {text}" for text in (cell.refusal, cell.warning) if text]
        print()
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main()
