"""The numbers that Python and the kernels have to agree on. `Program` declares them in C."""

from enum import IntEnum


class Scheme(IntEnum):
    """The values of SCHEME."""

    FIRST_ORDER = 0
    ENTROPY_VISCOSITY = 1
    COMMUTATOR = 2


class BalanceKind(IntEnum):
    """The values of BALANCE, which is 0 in a problem with neither."""

    HYDROSTATIC = 1
    DECLARED = 2


class Extreme(IntEnum):
    """The rows of a->extremes."""

    LARGEST_RATE = 0
    FAULTS = 1


class Load(IntEnum):
    """The first columns of a->load's sums over pairs."""

    WEIGHT = 0  # The hydrostatic jumps of pressure times c_ij.
    GRADIENT = 3  # The actual ones times c_ij.
    AREA = 6  # |c_ij|
    STRATIFICATION = 7  # d_ij times the stratification across the pair.


class Pull(IntEnum):
    """The columns of a->pull after those of gravity."""

    ORBITING = 3  # How far the gas's inertia bears its weight.


class Power(IntEnum):
    """The rows of a->power."""

    OF_GRAVITY = 0
    OF_SUPPORT = 1
    SUPPORTED_MASS = 2


ENUMS = (Scheme, BalanceKind, Extreme, Load, Pull, Power)
