"""Structure-preserving compressible magnetohydrodynamics on Firedrake."""

from ._version import __version__
from .boundaries import Inflow, Outflow, Wall
from .errors import SetupError, SolverError, StepRefused
from .euler.protocol import EulerSolver, EulerStepper
from .euler.solver import GraphViscosity
from .gas import IdealGas
from .meshes import read_mesh
from .primitive import Primitive
from .problem import Problem
from .simulation import Simulation
from .splitting import StrangSplitting
