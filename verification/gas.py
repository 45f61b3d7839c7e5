"""The gas of most of these problems."""

from __future__ import annotations

import firedrake_mhd as mhd

GAS = mhd.IdealGas(gamma=5 / 3)
