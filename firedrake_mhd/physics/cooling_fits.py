"""Published fits of the optically thin losses, in K and erg cm³/s."""

from __future__ import annotations

import math

_PER_MASS = 2 * math.log10(1.6726e-24)  # From Λ for the density to Λ for ρ over the proton's mass.

# Rows (log10 of the first temperature, log10 χ, α) of Λ = χ T^α.
FITS: dict[str, list[tuple[float, float, float]]] = {
    # Klimchuk, Patsourakos and Cargill 2008, ApJ 682, 1351. The first piece has no lower end there.
    "klimchuk2008": [
        (start, math.log10(factor), exponent)
        for start, factor, exponent in [
            (4.0, 1.09e-31, 2),
            (4.97, 8.87e-17, -1),
            (5.67, 1.90e-22, 0),
            (6.18, 3.53e-13, -3 / 2),
            (6.55, 3.46e-25, 1 / 3),
            (6.90, 5.49e-16, -1),
            (7.63, 1.96e-27, 1 / 2),
        ]
    ],
    # Gent, Shukurov, Fletcher, Sarson and Mantere 2013, MNRAS 432, 1396.
    "gent2013": [
        (math.log10(start), math.log10(factor) + _PER_MASS, exponent)
        for start, factor, exponent in [
            (10, 3.70e16, 2.12),
            (141, 9.46e18, 1.00),
            (313, 1.18e20, 0.56),
            (6102, 1.10e10, 3.21),
            (1e5, 1.24e27, -0.20),
            (2.88e5, 2.39e42, -3.00),
            (4.73e5, 4.00e26, -0.22),
            (2.11e6, 1.53e44, -3.00),
            (3.98e6, 1.61e22, 0.33),
            (2e7, 9.23e20, 0.50),
        ]
    ],
}
