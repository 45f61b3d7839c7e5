"""The figures that Dao, Nazarov and Tomas report."""

VORTEX_CELLS = (30, 60, 120, 240)
# Tables 1 to 3, by the vortex's strength: relative errors of v in L1 and L2, then of B.
VORTEX = {
    1.0: (
        (4.27e-4, 2.34e-3, 6.47e-2, 7.41e-2),
        (1.07e-4, 5.98e-4, 1.62e-2, 1.88e-2),
        (2.63e-5, 1.47e-4, 4.06e-3, 4.72e-3),
        (6.30e-6, 3.55e-5, 1.02e-3, 1.18e-3),
    ),
    5.38948943: (
        (2.99e-3, 1.63e-2, 6.48e-2, 7.41e-2),
        (7.69e-4, 4.54e-3, 1.63e-2, 1.89e-2),
        (1.73e-4, 1.03e-3, 4.07e-3, 4.73e-3),
        (3.92e-5, 2.22e-4, 1.02e-3, 1.18e-3),
    ),
    5.389489439: (
        (2.89e-3, 1.63e-2, 6.48e-2, 7.41e-2),
        (7.30e-4, 4.47e-3, 1.63e-2, 1.89e-2),
        (1.66e-4, 1.06e-3, 4.08e-3, 4.74e-3),
        (3.86e-5, 2.55e-4, 1.02e-3, 1.19e-3),
    ),
}
# Table 4, by the number of nodes: relative errors of the density in L1 and L2.
BRIO_WU = {
    100: (3.11e-2, 5.36e-2),
    200: (1.89e-2, 3.91e-2),
    400: (1.17e-2, 2.95e-2),
    800: (7.17e-3, 2.19e-2),
    1600: (4.43e-3, 1.62e-2),
}
# Newton iterations a step, the most in a step, and matrix-vector products in each.
SOLVER_WORK = ("the paper", "–", "4", "usually under 12")
BLAST_CELLS = 538  # 290,147 nodes in the paper
JET_CELLS = 213  # 136,173 nodes
JET_FIELDS_SQUARED = (200, 20000)
