/* The resistive terms and the mass of forms.py. a->field is H before the step, and a->increment its change. */

/* The declared equilibrium's current, which the artificial resistivity leaves alone. So does the stated
   one if it is sustained. */
INLINE Vector equilibrium_current(Data a, long b, int q) {
  if (!EQUILIBRIUM) return ZERO;
  return load_vector(a->equilibrium_current, b * CURL_POINTS + q % CURL_POINTS, FIRST_CURL, CURLS);
}

INLINE Vector resistive_field(Data a, long b, int q) {
  const Vector whole = times(((real *)a->resistivity)[b], stored_current(a, b, q));
  if (!EQUILIBRIUM) return whole;
  const real sparing = ((real *)a->artificial_resistivity)[b] + a->sustained * ((real *)a->stated_resistivity)[b];
  return minus(whole, times(sparing, equilibrium_current(a, b, q)));
}

/* The integral of eta |j|^2 phi_i. Less the equilibrium's work, it is what the field's energy loses. */
KERNEL(joule_heat) {
  const real stated = ((real *)a->stated_resistivity)[b];
  const real artificial = ((real *)a->artificial_resistivity)[b];
  real *powers = (real *)a->powers;
  Vector heat[CORNERS] = {0};
  prefetch_cells(a, b);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const Vector j = stored_current(a, b, q), balanced = equilibrium_current(a, b, q);
    const real damped = artificial * square(minus(j, balanced));
    const real power = stated * square(EQUILIBRIUM ? minus(j, times(splat(a->sustained), balanced)) : j) + damped;
    powers[ARTIFICIAL_HEAT] += weight[q] * m.volume * damped;
    powers[SMOOTH_HEAT] += weight[q] * m.volume * damped * ((real *)a->smoothness)[b];
    powers[EQUILIBRIUM_WORK] -= weight[q] * m.volume * (artificial + a->sustained * stated) * inner(minus(j, balanced), balanced);
    test_nodal(&m, q, VECTOR(k ? splat(0) : power), heat);
  }
  scatter_nodal(a, b, a->heat, 0, 1, heat);
}

KERNEL(mass_diagonal) {
  real diagonal[DOFS] = {0};
  _Pragma("GCC unroll 1") for (int n = 0; n < DOFS; n++) {
    real unit[DOFS] = {0};
    unit[n] = splat(1);
    EACH_POINT(q) {
      const Map m = map_at(a, b, q);
      diagonal[n] += weight[q] * m.volume * inner(blended_field_at(&m, q, unit), field_at(&m, q, unit));
    }
  }
  scatter_field(a, b, a->result, diagonal);
}
