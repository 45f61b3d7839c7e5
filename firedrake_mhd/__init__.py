"""Structure-preserving compressible magnetohydrodynamics on Firedrake."""

try:
    import firedrake as _firedrake  # noqa: F401
except ModuleNotFoundError as _error:
    if _error.name != "firedrake":
        raise
    raise ModuleNotFoundError(
        "firedrake_mhd needs Firedrake 2026.10, which this Python does not have. Install it as "
        "https://www.firedrakeproject.org/install.html describes. Or, in a checkout of "
        "firedrake_mhd, start the command with scripts/with-env, which sets Firedrake up.",
        name="firedrake",
    ) from None

from ._version import __version__
from .analysis.free_energy import free_energy, relative_helicity
from .analysis.grids import GridSample, sample_grid
from .analysis.lines.connectivity import Connectivity, connectivity
from .analysis.lines.field_lines import FieldLines, field_lines
from .analysis.norms import error_norms
from .analysis.plotting import plot_field_lines, plot_fields, plot_history
from .analysis.sampling import sample, sample_line
from .analysis.sight.line_of_sight import Image, line_of_sight
from .discrete.gridded.arrays import from_grid
from .discrete.gridded.solar_maps import from_map
from .discrete.problem import Problem
from .errors import SetupError, SolverError, StepRefused
from .euler.protocol import EulerSolver, EulerStepper
from .euler.reference import LowOrderUpdate
from .euler.solver import GraphViscosity
from .magnetic.initial.potential import potential_field
from .meshes import annulus_mesh, box_mesh, cylinder_mesh, read_mesh, shell_mesh
from .model.boundaries import (
    BoundaryCondition,
    FieldRule,
    GasRule,
    Inflow,
    Outflow,
    Reservoir,
    Wall,
)
from .model.fields import Fields
from .model.gas import IdealGas, IsothermalGas
from .model.primitive import Primitive
from .model.terms import GravityTerm, OhmTerm, Potential, Process, Role, Term
from .output import CSV, VTK, Callback, Checkpoint, Progress, Snapshots
from .output.loading import Frame, load
from .physics.ambipolar import Ambipolar
from .physics.conduction import Conduction
from .physics.cooling import Cooling
from .physics.electric_field import ElectricField
from .physics.hall import Hall
from .physics.rotation import Rotation
from .physics.self_gravity import SelfGravity
from .physics.source import Source
from .physics.sponge import Sponge
from .physics.viscosity import Viscosity
from .simulation import Simulation
from .state import State
from .stepping.splitting import StrangSplitting

__all__ = [
    "CSV",
    "VTK",
    "Ambipolar",
    "BoundaryCondition",
    "Callback",
    "Checkpoint",
    "Conduction",
    "Cooling",
    "ElectricField",
    "EulerSolver",
    "EulerStepper",
    "FieldRule",
    "Fields",
    "Frame",
    "GasRule",
    "GraphViscosity",
    "GravityTerm",
    "GridSample",
    "Hall",
    "IdealGas",
    "Inflow",
    "IsothermalGas",
    "LowOrderUpdate",
    "OhmTerm",
    "Outflow",
    "Potential",
    "Primitive",
    "Problem",
    "Process",
    "Progress",
    "Reservoir",
    "Role",
    "Rotation",
    "SelfGravity",
    "SetupError",
    "Simulation",
    "Snapshots",
    "SolverError",
    "Source",
    "Sponge",
    "State",
    "StepRefused",
    "StrangSplitting",
    "Term",
    "Viscosity",
    "Wall",
    "Connectivity",
    "FieldLines",
    "Image",
    "connectivity",
    "field_lines",
    "free_energy",
    "line_of_sight",
    "plot_field_lines",
    "relative_helicity",
    "__version__",
    "annulus_mesh",
    "box_mesh",
    "cylinder_mesh",
    "error_norms",
    "from_grid",
    "from_map",
    "load",
    "plot_fields",
    "plot_history",
    "potential_field",
    "read_mesh",
    "sample",
    "sample_grid",
    "sample_line",
    "shell_mesh",
]
