"""Measure what the verification page reports beyond the paper's own results."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from firedrake_mhd.cases import CASES
from verification import measures
from verification.alfven_waves import alfven_errors
from verification.ambipolar import ambipolar
from verification.atmospheres import atmospheres
from verification.axisymmetry import axisymmetry
from verification.balances import balances
from verification.bipole import bipoles
from verification.conduction import conduction
from verification.cooling import cooling
from verification.current_sheets import current_sheets
from verification.discs import discs
from verification.field_lines import field_lines
from verification.free_energies import free_energies
from verification.isothermal_tubes import isothermal_tubes
from verification.kink import kinks
from verification.measures import print_table
from verification.open_boundaries import escaped_loop, reflection
from verification.open_boxes import open_boxes
from verification.open_tubes import open_tubes
from verification.potential_fields import potential_fields
from verification.rayleigh_taylor import layer_growth, layer_rate
from verification.resistive_decay import decay_rate_error
from verification.self_gravity import self_gravity
from verification.sheared_fields import sheared_fields
from verification.source_terms import added_terms
from verification.stabilisers import stabiliser_gains
from verification.steady_fields import curved_fields, twisted_cells
from verification.steady_fields_3d import abc_flows, flutes
from verification.tearing import tearing_modes
from verification.tokamak import tokamaks
from verification.tracers import tracers
from verification.transition_regions import evaporation, steady_layers
from verification.twisted_spot import twisted_spots
from verification.viscous_flows import viscosity
from verification.wave_steps import long_steps, wave_steps
from verification.whistlers import gem_challenge, hall_waves
from verification.winds import parker_shell, parker_winds, streamers


def _orders(cells: tuple[int, ...], errors: Callable[[int], Any]) -> list[Any]:
    """The sizes, the finest run's errors, and the orders fitted to all."""
    values = [np.atleast_1d(errors(count)) for count in cells]
    return [
        f"{cells[0]}-{cells[-1]}",
        *values[-1],
        *(f"{o:.2f}" for o in measures.order(cells, values)),
    ]


def _solved_errors(
    name: str, options: dict[str, Any] | None = None, **parameters: Any
) -> np.ndarray:
    case = CASES[name](**parameters)
    return measures.exact_errors(case, measures.solve(case, **(options or {})))


def smooth() -> None:
    """Orders of convergence."""
    rows = [
        [
            f"vortex, strength {s}",
            *_orders((60, 120, 240), lambda n, s=s: _solved_errors("vortex", cells=n, strength=s)),
        ]
        for s in (1, 4)
    ]
    waves: list[tuple[str, tuple[int, ...], dict[str, Any]]] = [
        ("interval", (32, 64, 128), {}),
        ("triangle", (32, 64, 128), {}),
        ("triangle", (32, 64, 128), {"irregular": True}),
        ("triangle", (32, 64, 128), {"beta": 1e-3}),
        ("interval", (32, 64, 128), {"beta": 1e-3}),
        ("quadrilateral", (32, 64, 128), {}),
        ("tetrahedron", (24, 36, 48), {}),
        ("hexahedron", (24, 36, 48), {}),
    ]
    for shape, cells, extra in waves:
        title = (
            f"Alfvén, {shape}"
            + ", irregular" * ("irregular" in extra)
            + ", β = 1e-3" * ("beta" in extra)
        )
        rows.append(
            [
                title,
                *_orders(cells, lambda n, s=shape, e=extra: alfven_errors(n, s, **e)),
            ]
        )
    print_table("Relative L1 errors", ["problem", "N", "v", "H", "order of v", "order of H"], rows)


def shocks() -> None:
    """Against Athena++."""
    rows = []
    for cells in (400, 1600):
        simulation = measures.solve(CASES["ryu-jones"](cells=cells))
        rows.append(
            [
                cells,
                *(
                    measures.tube_errors(simulation, "ryu_jones_2a", c)[0]
                    for c in measures.TUBE_QUANTITIES
                ),
            ]
        )
    print_table("Ryu-Jones 2a: relative L1 errors", ["cells", *measures.TUBE_QUANTITIES], rows)

    rows = []
    for damping in (1, 0):
        simulation = measures.solve(CASES["orszag-tang"](), artificial_resistivity=damping)
        rows.append(
            [
                damping,
                measures.density_error(simulation, "orszag_tang"),
                measures.field_noise(simulation),
            ]
        )
        simulation.run(2)
        rows[-1] += [measures.field_noise(simulation), *measures.drifts(simulation).values()]
    header = ["damping", "ρ at 0.5", "noise at 0.5", "noise at 2", "mass", "energy", "divergence"]
    print_table("Orszag-Tang at 128²", header, rows)


def hard_runs() -> None:
    """Positivity and invariants."""
    cases = {
        "blast, 128²": CASES["blast"](),
        "blast, β = 2.5e-6, 128²": CASES["blast"](
            field=1000 / math.sqrt(4 * math.pi), pressure=1e4, until=1e-3
        ),
        "blast, 32³ tetrahedra": CASES["blast-3d"](),
        "blast, 32³ hexahedra": CASES["blast-3d"](shape="hexahedron"),
        "Brio-Wu, p × 1e-4, 400": CASES["brio-wu"](pressure_scale=1e-4),
        "rotor, 128²": CASES["rotor"](),
        "wind past an obstacle": CASES["wind-obstacle"](cells=30),
    }
    rows = [measures.run_row(title, measures.solve(case)) for title, case in cases.items()]
    print_table("Whole runs", measures.RUN_HEADER, rows)


def strong_fields() -> None:
    """The vortex in a guide field."""
    rows = []
    for cells, field in ((60, 0), (60, 10), (60, 100), (60, 1000), (240, 1000)):
        case = CASES["guide-vortex"](cells=cells, guide_field=field)
        simulation = measures.solve(case)
        history = simulation.history
        own_energy = history["total_energy"][0] - 200 * field**2
        drift = np.abs(history["total_energy"] - history["total_energy"][0]).max() / own_energy
        counts = "{:.1f} / {:.1f}".format(*measures.iterations(simulation))
        courant = f"{history['fast_courant'].max():.1f}"
        rows.append(
            [
                cells,
                field,
                simulation.steps,
                courant,
                *measures.exact_errors(case, simulation),
                counts,
                drift,
            ]
        )
    header = ["N", "H_z", "steps", "Courant", "v", "B", "Newton / Krylov", "energy"]
    print_table("The guide-field vortex at t = 2", header, rows)


def physics() -> None:
    """Open boundaries, resistivity and gravity."""
    angles = (0, 30, 60, 90)
    rows: list[list[Any]] = [
        [
            str(speed),
            *(f"{reflection('triangle', 200, math.radians(a + 1e-3), speed):.1%}" for a in angles),
        ]
        for speed in (0.3, 1.5, 5)
    ]
    print_table(
        "Reflection of a fast pulse", ["Alfvén / sound speed", *(f"{a}°" for a in angles)], rows
    )
    rows = []
    for speed in (0.5, 2):
        simulation = escaped_loop(64, speed)
        energy = simulation.history["magnetic_energy"]
        rows.append([str(speed), energy[-1] / energy[0], *measures.drifts(simulation).values()])
    print_table(
        "A field loop leaves", ["speed", "energy left", "mass", "energy", "divergence"], rows
    )
    rows = [
        [shape, *_orders((16, 32, 64), lambda n, s=shape: decay_rate_error(s, n))]
        for shape in ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
    ]
    print_table("Resistive decay", ["cells", "N", "error of the rate", "order"], rows)
    rows = []
    for field in (0, 0.5, 1.2):
        rate, growth = layer_growth(64, field)
        sharp = math.sqrt(math.pi * max(1 - field**2, 0))
        rows.append(
            [
                str(field),
                *(f"{v:.3f}" for v in (rate, layer_rate(field), sharp, growth)),
            ]
        )
    header = ["field / critical", "rate", "theory", "sharp interface", "growth by t = 1.5"]
    print_table("Rayleigh-Taylor at 64 × 128", header, rows)


def main() -> None:
    tables = [smooth, shocks, hard_runs, twisted_cells, curved_fields, sheared_fields]
    tables += [tearing_modes, strong_fields, physics, current_sheets, atmospheres]
    tables += [added_terms, flutes, abc_flows, bipoles, kinks]
    tables += [tracers, cooling, viscosity, conduction, hall_waves, gem_challenge, isothermal_tubes]
    tables += [axisymmetry, stabiliser_gains, wave_steps, long_steps, balances]
    tables += [open_tubes, open_boxes, discs, tokamaks]
    tables += [potential_fields, parker_winds, parker_shell, streamers, twisted_spots]
    tables += [steady_layers, evaporation, ambipolar, self_gravity, field_lines, free_energies]
    parts = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in measures.parse_arguments(parser).only:
        parts[name]()


if __name__ == "__main__":
    main()
