/* Kernels that measure a->field once a step. */

/* a->totals */
enum { FIELD_SQUARED, FAST_RATE, ALFVEN_RATE, ALONG_RATE };
/* a->gas */
enum { DENSITY, SOUND, SPEED };

INLINE void scatter_potential(Data a, long b, const real *sums) {
  EACH(n, POTENTIALS)
    scatter_add(a->divergence, a->potentials + (b * POTENTIALS + n) * LANES, 1, 0, sums[n]);
}

/* The integrals of |H|^2, of H . grad(omega_i), and of j phi_i. */
KERNEL(field_moments) {
  const long b = *batch;
  real dofs[DOFS], divergence[POTENTIALS] = {0};
  real volume = splat(0), squared = splat(0), along = splat(0);
  Vector current[CORNERS] = {0};
  gather_field(a, b, a->field, dofs);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const real dx = weight[q] * m.volume;
    const Vector h = field_at(&m, q, dofs), reference = against(m.dual, times(dx, h));
    const Vector j = curl_at(&m, q % CURL_POINTS, dofs);
    volume += dx;
    squared += dx * square(h);
    along += dx * dot(h.c, h.c, DIMENSION);
    EACH(n, POTENTIALS) EACH(r, DIMENSION) divergence[n] += gradient[q][n][r] * reference.c[r];
    if (q < CURL_POINTS) store_vector(a->point_current, b * CURL_POINTS + q, FIRST_CURL, CURLS, j);
    test_nodal(&m, q, j, current);
  }
  ((real *)a->totals)[FIELD_SQUARED] += squared;
  ((real *)a->mean_square)[2 * b] = squared / volume;
  ((real *)a->mean_square)[2 * b + 1] = along / volume;
  scatter_potential(a, b, divergence);
  scatter_nodal(a, b, a->mean_current, FIRST_CURL, CURLS, current);
}

/* The integral of |grad(omega_i)|. */
KERNEL(potential_norms) {
  real norms[POTENTIALS] = {0};
  EACH_POINT(q) {
    const Map m = map_at(a, *batch, q);
    _Pragma("GCC unroll 1") for (int n = 0; n < POTENTIALS; n++) {
      const Vector slope = combine(m.dual, VECTOR(splat(k < DIMENSION ? gradient[q][n][k] : 0)));
      norms[n] += weight[q] * m.volume * vsqrt(square(slope));
    }
  }
  scatter_potential(a, *batch, norms);
}

/* Each cell's resistivity, and the rates at which waves cross cells. The artificial part acts
   where the current departs from its nodal average, which in smooth flow makes it O(h^3). */
KERNEL(resistivity_and_speeds) {
  const long b = *batch;
  Vector corners[CORNERS], gas = ZERO;
  gather_nodal(a, b, a->gas, 0, 3, corners);
  EACH(v, CORNERS) gas = plus(gas, times(splat(1.0 / CORNERS), corners[v]));
  const real h = ((real *)a->size)[b], field_squared = ((real *)a->mean_square)[2 * b];
  const real to_speed = a->permeability / gas.c[DENSITY], alfven = vsqrt(to_speed * field_squared);
  const real along = vsqrt(to_speed * ((real *)a->mean_square)[2 * b + 1]);
  const real sound = gas.c[SOUND];
  real *totals = (real *)a->totals;
  totals[FAST_RATE] = vmax(totals[FAST_RATE], vsqrt(alfven * alfven + sound * sound) / h);
  totals[ALFVEN_RATE] = vmax(totals[ALFVEN_RATE], alfven / h);
  totals[ALONG_RATE] = vmax(totals[ALONG_RATE], along / h);

  gather_nodal(a, b, a->mean_current, FIRST_CURL, CURLS, corners);
  real noise = splat(0);
  double total_weight = 0;
  EACH_POINT(q) {
    const Vector j = midpoint_current(a, b, q), mean = nodal_at(q, corners);
    noise += weight[q] * square(VECTOR(j.c[k] - mean.c[k]));
    total_weight += weight[q];
  }
  const real roughness = vmin(splat(1), h * vsqrt(ratio(noise, total_weight * field_squared)));
  ((real *)a->resistivity)[b] =
      ((real *)a->physical_resistivity)[b] + a->damping * h * (gas.c[SPEED] + alfven) * roughness;
}
