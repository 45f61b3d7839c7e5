"""The command line's cases. They are not part of the Python interface: copy a demo instead."""

from .boxes import Blast, Blast3D, FieldLoop, OrszagTang, Rotor
from .case import Case
from .corona import Corona
from .instabilities import HarrisSheet, Kink, RayleighTaylor
from .open_flows import Jet, WindObstacle
from .shock_tubes import BrioWu, RyuJones
from .smooth import AlfvenWave, GuideVortex, TwistedCell, Vortex

CASES: dict[str, type[Case]] = {
    "vortex": Vortex,
    "brio-wu": BrioWu,
    "blast": Blast,
    "jet": Jet,
    "orszag-tang": OrszagTang,
    "ryu-jones": RyuJones,
    "alfven-wave": AlfvenWave,
    "field-loop": FieldLoop,
    "rotor": Rotor,
    "guide-vortex": GuideVortex,
    "twisted-cell": TwistedCell,
    "blast-3d": Blast3D,
    "wind-obstacle": WindObstacle,
    "harris-sheet": HarrisSheet,
    "rayleigh-taylor": RayleighTaylor,
    "kink": Kink,
    "corona": Corona,
}
