/* Kernels that measure a->field once a step. */

/* a->means: of |H|^2, of that for the components along the mesh, of j . H, and of H */
enum { WHOLE, ALONG, TWIST, FIELD, MEANS = FIELD + COMPONENTS };

/* The integrals of |H|^2, of H . grad(omega_i), and of j phi_i. Here and below, j is the
   departure from the declared equilibrium's. */
KERNEL(field_moments) {
  real dofs[DOFS], divergence[POTENTIALS] = {0};
  real volume = splat(0), squared = splat(0), along = splat(0), twist = splat(0);
  Vector current[CORNERS] = {0}, sum = ZERO;
  prefetch_cells(a, b);
  prefetch(a->potentials, b, POTENTIALS, sizeof(int));
  gather_field(a, b, a->field, dofs);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const real dx = weight[q] * m.volume;
    const Vector h = field_at(&m, q, dofs), blended = blended_field_at(&m, q, dofs);
    const Vector reference = against(m.dual, times(dx, blended));
    const Vector j = minus(curl_at(&m, q % CURL_POINTS, dofs), equilibrium_current(a, b, q));
    volume += dx;
    squared += dx * inner(h, blended);
    along += dx * dot(h.c, blended.c, DIMENSION);
    if (COMPONENTS == 3) twist += dx * inner(j, blended);
    sum = plus(sum, times(dx, h));
    EACH(n, POTENTIALS) EACH(r, DIMENSION) divergence[n] += gradient[q][n][r] * reference.c[r];
    store_current(a, b, q, j);
    test_nodal(&m, q, j, current);
  }
  ((real *)a->totals)[FIELD_SQUARED] += squared;
  real *means = (real *)a->means + MEANS * b;
  means[WHOLE] = squared / volume;
  means[ALONG] = along / volume;
  means[TWIST] = twist / volume;
  EACH(c, COMPONENTS) means[FIELD + c] = sum.c[c] / volume;
  EACH(n, POTENTIALS)
    scatter_add(a->divergence, a->potentials + (b * POTENTIALS + n) * LANES, 1, divergence[n]);
  scatter_nodal(a, b, a->mean_current, FIRST_CURL, CURLS, current);
}

INLINE Vector mean_gas(Data a, long b) {
  Vector corners[CORNERS];
  gather_nodal(a, b, a->gas, 0, 3, corners);
  return mean_of(corners);
}

/* The rates at which waves cross cells. It also caps the stated resistivity: see form_measures.py. */
KERNEL(wave_rates) {
  prefetch(a->nodes, b, CORNERS, sizeof(int));
  const Vector gas = mean_gas(a, b);
  const real h = ((real *)a->size)[b], to_speed = a->permeability / gas.c[DENSITY];
  const real *means = (real *)a->means + MEANS * b;
  const real alfven = vsqrt(to_speed * means[WHOLE]), along = vsqrt(to_speed * means[ALONG]);
  const real fast = vsqrt(alfven * alfven + gas.c[SOUND] * gas.c[SOUND]);
  const real most = 1e3 * a->extent * a->extent / a->tau + 1e6 * alfven * alfven * a->tau;
  const real stated = vmin(most, ((real *)a->stated_resistivity)[b]);
  ((real *)a->stated_resistivity)[b] = stated;

  real *totals = (real *)a->totals;
  totals[FAST_RATE] = vmax(totals[FAST_RATE], fast / h);
  totals[ALFVEN_RATE] = vmax(totals[ALFVEN_RATE], alfven / h);
  totals[ALONG_RATE] = vmax(totals[ALONG_RATE], along / h);
  totals[DIFFUSION_RATE] = vmax(totals[DIFFUSION_RATE], stated / h / h);
  totals[FLOW_RATE] = vmax(totals[FLOW_RATE], gas.c[SPEED] / h);
  totals[DOMINANCE] = vmax(totals[DOMINANCE], ratio(along, gas.c[SOUND] + gas.c[SPEED]));
}
