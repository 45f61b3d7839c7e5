"""The kink of a screw pinch, against the radial eigenvalue problem of linear theory."""

from __future__ import annotations

import math

import numpy as np
from scipy import integrate, optimize

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from verification.measures import print_table


def _wall_displacement(rate: float, axial_field: float, m: int, k: float) -> float:
    """Shoots r ξ and the total pressure's change outwards, by the equations of Hain and Lüst."""
    along = m + k * axial_field  # k · B, which is the same at every radius.

    def matrix(r: float) -> np.ndarray:
        sound = 5 / 3 * (1.1 - r**2)
        slow = -(sound + r**2 + axial_field**2) * rate**2 - sound * along**2
        alfven = -(rate**2) - along**2
        c = -2 * rate**4 + 2 * m * along * slow / r**2
        d = rate**4 - (m**2 / r**2 + k**2) * slow
        e = (4 * along**2 - alfven**2) * slow / r**2 - 4 * rate**4
        return -r / (alfven * slow) * np.array([[c, d], [e, -c]])

    start = 1e-3
    first = matrix(start)[0]
    regular = [1, (m / start - first[0]) / first[1]]
    shot = integrate.solve_ivp(lambda r, u: matrix(r) @ u, (start, 1), regular, rtol=1e-8)
    return shot.y[0, -1]


def linear_rate(axial_field: float, m: int = 1, k: float = -math.pi / 2) -> float:
    """The largest rate of exp(i m θ + i k z) in the case "kink", or 0 if none is over 0.02."""
    rates, mode = np.linspace(2, 0.02, 45), (axial_field, m, k)
    signs = np.sign([_wall_displacement(rate, *mode) for rate in rates])
    for index in np.flatnonzero(np.diff(signs)):
        return optimize.brentq(_wall_displacement, *rates[index : index + 2], args=mode)
    return 0.0


def growth(cells: int, axial_field: float = 0.5, until: float = 14.0) -> tuple[float, float]:
    """The velocity's growth rate in the last quarter of a run, and its largest growth factor."""
    case = CASES["kink"](cells=cells, axial_field=axial_field, amplitude=1e-6)
    simulation = mhd.Simulation(case.problem(case.mesh()))
    early = simulation.run(0.75 * until)["kinetic_energy"][-1]
    energy = simulation.run(until)["kinetic_energy"]
    return 2 * math.log(energy[-1] / early) / until, math.sqrt(energy[1:].max() / energy[0])


def kinks() -> None:
    """An unstable pinch, and a stable one."""
    rows = []
    for field, cells in ((0.5, 12), (0.5, 16), (0.5, 24), (3.0, 16)):
        rate, factor = growth(cells, field)
        theory = linear_rate(field)
        shown = f"{rate:.4f}" if theory else "–"
        rows.append([str(field), cells, shown, f"{theory:.4f}", f"{factor:.3g}"])
    print_table("The kink", ["axial field", "N", "rate", "theory", "growth by t = 14"], rows)
