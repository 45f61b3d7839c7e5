"""Recompute the paper's tables beside its values, and draw its figures."""

from __future__ import annotations

import argparse
from pathlib import Path

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from verification import measures, paper_tables

PARTS = ("vortex", "brio-wu", "blast", "jet")


# Rows of the table of the solver's work.
Work = list[list[str]]


def vortex(full: bool, folder: Path) -> Work:
    """Tables 1 to 3."""
    work = []
    for number, (strength, table) in enumerate(paper_tables.VORTEX.items(), 1):
        rows = []
        for cells, theirs in list(zip(paper_tables.VORTEX_CELLS, table, strict=True))[
            : 4 if full else 2
        ]:
            case = CASES["vortex"](cells=cells, strength=strength, until=0.05)
            simulation = measures.solve(case, cfl=0.1)
            errors = np.transpose(
                [measures.exact_errors(case, simulation, n) for n in ("L1", "L2")]
            )
            rows.append([cells, *_beside(errors.ravel(), theirs)])
        title = f"Table {number}: the vortex of strength {strength}; error (ratio to the paper's)"
        measures.print_table(title, ["N", "v, L1", "v, L2", "B, L1", "B, L2"], rows)
        work.append(_work(f"vortex of Table {number}, {cells}²", simulation))
    return work


def brio_wu(full: bool, folder: Path) -> Work:
    """Table 4, and the profiles with first-order and with entropy viscosity."""
    rows, work = [], []
    for nodes, theirs in list(paper_tables.BRIO_WU.items())[: 5 if full else 2]:
        rows.append([nodes, *theirs])
        for shape, viscosity in (
            ("triangle", "entropy"),
            ("triangle", "commutator"),
            ("interval", "commutator"),
        ):
            case = CASES["brio-wu"](cells=nodes - 1, shape=shape)
            simulation = measures.solve(case, euler=mhd.GraphViscosity(viscosity=viscosity))
            rows[-1] += list(measures.tube_errors(simulation, "brio_wu"))
    header = [
        f"{who}, {norm}" for who in ("paper", "entropy", "default", "1D") for norm in ("L1", "L2")
    ]
    measures.print_table("Table 4: Brio-Wu's density", ["nodes", *header], rows)

    figure, reference = (
        Figure(figsize=(10, 6), layout="constrained"),
        measures.tube_reference("brio_wu"),
    )
    for row, viscosity in zip(figure.subplots(2, 2), ("first-order", "entropy"), strict=True):
        case = CASES["brio-wu"](cells=1599 if full else 199)
        euler = mhd.GraphViscosity(viscosity=viscosity)
        simulation = measures.solve(case, euler=euler, scheme="paper")
        work.append(_work(f"Brio-Wu, {viscosity} viscosity", simulation))
        for axes, column in zip(row, ("rho", "By"), strict=True):
            quantity = measures.TUBE_QUANTITIES[column]
            line = mhd.sample_line(simulation, quantity, [0], [1], count=case.cells + 1)
            axes.plot(
                reference["x"],
                reference[column],
                "k",
                linewidth=0.8,
                label="Athena++, 10,000 cells",
            )
            axes.plot(*line, linewidth=1, label=f"{viscosity} viscosity, {case.cells + 1:,} nodes")
            axes.set(xlabel="x", ylabel=quantity.replace("_", " "))
            axes.legend(loc="upper right", fontsize="small")
    if fd.COMM_WORLD.rank == 0:
        figure.savefig(folder / "brio_wu.png", dpi=90)
    return work


def blast(full: bool, folder: Path) -> Work:
    """The blast's four panels."""
    case = CASES["blast"](cells=paper_tables.BLAST_CELLS if full else 64)
    simulation = measures.solve(case)
    mhd.plot_fields(simulation, case.panels, path=folder / "blast.png")
    row = [
        *measures.run_row(f"blast, {case.cells}²", simulation),
        measures.density_error(simulation, "blast"),
    ]
    measures.print_table("The blast", [*measures.RUN_HEADER, "ρ against Athena++"], [row])
    return [_work("blast", simulation)]


def jet(full: bool, folder: Path) -> Work:
    """Three panels for each jet."""
    work = []
    for squared in paper_tables.JET_FIELDS_SQUARED:
        case = CASES["jet"](cells=paper_tables.JET_CELLS if full else 30, field=squared**0.5)
        simulation = measures.solve(case)
        mhd.plot_fields(simulation, case.panels, path=folder / f"jet_{squared}.png")
        row = measures.run_row(f"jet, B² = {squared}", simulation)
        measures.print_table(
            f"The jet on {case.cells} × {3 * case.cells} cells", measures.RUN_HEADER, [row]
        )
        work.append(_work(row[0], simulation))
    return work


def _work(title: str, simulation: mhd.Simulation) -> list[str]:
    """A BiCGStab iteration has two products, but for a last one that ends halfway."""
    newton, krylov = measures.iterations(simulation)
    history = simulation.history
    first_tries = np.diff(history["rejections"]) == 0
    most = np.diff(history["newton_iterations"])[first_tries].max()
    return [title, f"{newton:.1f}", str(most), f"{2 * krylov / newton:.1f}"]


def _beside(ours: np.ndarray, theirs: tuple[float, ...]) -> list[str]:
    return [f"{a:.2e} ({a / b:.2f})" for a, b in zip(ours, theirs, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("quick", "paper"), default="quick")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--output", type=Path, default=Path("output/reproduce"))
    arguments = measures.parse_arguments(parser)
    arguments.output.mkdir(parents=True, exist_ok=True)
    parts = dict(zip(PARTS, (vortex, brio_wu, blast, jet), strict=True))
    work = [list(paper_tables.SOLVER_WORK)]
    for name in arguments.only:
        work += parts[name](arguments.size == "paper", arguments.output)
    header = ["run", "Newton a step", "most in a step", "products a Newton iteration"]
    measures.print_table("The solver's work", header, work)
    if fd.COMM_WORLD.rank == 0:
        print(f"\nThe pictures are in {arguments.output}.")


if __name__ == "__main__":
    main()
