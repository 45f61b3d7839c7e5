"""The magnetic step as UFL, one function a term. The kernels are tested against these.

All vectors have three components. Bars mark midpoint values, and a subscript e the declared
equilibrium, which is zero if there is none. With j = curl H, the step is

    inertia(v_new - v_old) = dt [Pᵀ (lorentz_force + surface_force - f_error) - f_true + f_edges]
                             - D v̄
    mass(H_new - H_old) = -dt [induction(P v̄) + diffusion(η_h, j̄ - j_e) + ohm_term + e_edges
                               + given_electric_field + outflow_induction - e_error]

Each node's gas gains its change of kinetic energy, and its share of the heat
μ (η |j̄|² + η_h |j̄ - j_e|²) dt and of v̄ · D v̄. The parts, with the files that state them:

- The lowest element on hexahedra takes `averaged_coupling` from the force and the induction.
- P is `cross_field`. With f_edges and e_edges, which are the two sides of Hermite's rule along the
  edges, it keeps a strong field from locking (locking/shares.py, locking/edge_correction.py).
- D is the part of the hyperviscosity that is too fast to follow the step (damping/velocity.py).
- η_h is the artificial resistivity (damping/resistivity_forms.py).
- f_true and f_error add up to the equilibrium's Lorentz force (equilibrium.py). If that flows,
  e_error is its ideal induction, and P, D and the edges act on v̄ - v_e. If it is sustained, η acts
  on j̄ - j_e as η_h does.
- Beside an axis, the force and the induction see a slightly other swirl (coupling/lever.py).
- `ohm_term` and `given_electric_field` take the user's terms (ohms_law/electric_fields.py).
- `surface_force` and `outflow_induction` act on outflows (boundaries/boundary_forms.py).
- Walls, inflows and the outflows' drag act on the nodes (coupling/nodal_momentum.py).
- A large η would make H ring, so its change is then filtered (ohms_law/ringing.py).

coupling/step_forms.py puts the terms together.
"""

from __future__ import annotations

from typing import Any

import ufl
from ufl import cross, inner

from ..stabilisers import NUMBERS


def metric(dimension: int, components: int) -> list[float]:
    """The diagonal of the G of locking/cross_field.py."""
    return [1.0] * dimension + [NUMBERS["ACROSS_WEIGHT"]] * (components - dimension)


def inertia(density: Any, change: Any, test: Any, lumped: Any) -> Any:
    """The momentum that a change of velocity takes, with the measure of vertex quadrature."""
    return density * inner(change, test) * lumped


def mass(change: Any, test: Any, dx: Any) -> Any:
    """A change of H against a test function."""
    return inner(change, test) * dx


def lorentz_force(permeability: Any, field: Any, current: Any, test: Any, dx: Any) -> Any:
    """μ j × H. Tested with v, it is the power that `induction` takes from the field."""
    return permeability * inner(cross(current, field), test) * dx


def averaged_coupling(velocity: Any, field: Any, current: Any, one: Any, dx: Any) -> Any:
    """What the lowest element on hexahedra takes from both couplings: that of the fluctuations.

    Its tension does not see a velocity that alternates from node to node, but with this term the
    current's push would, and a twisted field would kink at the scale of the cells. The term is of
    second order, and vanishes if either v or H is uniform.

    `one` is a nodal function of ones. Without it, the velocity's mean would get one quadrature
    point, which is too few on a warped cell.
    """
    fluctuations = (
        ufl.as_vector([c - ufl.cell_avg(weight * c) for c in vector])
        for vector, weight in ((field, 1), (velocity, one))
    )
    return ohm_term(cross(*fluctuations), current, dx)


def induction(
    velocity: Any, field: Any, current: Any, resistivity: Any, test_curl: Any, dx: Any
) -> Any:
    """curl E by parts, with E = H × v + η j. With no boundary term, it imposes n × E = 0."""
    ideal = ohm_term(cross(field, velocity), test_curl, dx)
    return ideal + diffusion(resistivity, current, test_curl, dx)


def diffusion(resistivity: Any, current: Any, test_curl: Any, dx: Any) -> Any:
    """The resistive part of `induction`."""
    return ohm_term(resistivity * current, test_curl, dx)


def ohm_term(electric_field: Any, test_curl: Any, dx: Any) -> Any:
    """Any part of E. It leaves the weak divergence alone, and takes μ E · j from the field."""
    return inner(electric_field, test_curl) * dx


def given_electric_field(electric_field: Any, normal: Any, test: Any, ds: Any) -> Any:
    """The boundary term of curl E, which imposes n × E."""
    return inner(cross(normal, electric_field), test) * ds


def cross_field(field: Any, share: Any, weights: list[float]) -> Any:
    """P, which takes a share of its part along the field from a velocity. For the nodes' values."""
    dual = ufl.as_vector([weight * entry for weight, entry in zip(weights, field, strict=True)])
    squared = inner(field, dual)
    along = ufl.outer(field, dual) / ufl.conditional(squared > 0, squared, 1)
    return ufl.Identity(len(field)) - share * along
