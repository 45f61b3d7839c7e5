/* The Lorentz force and the induction of forms.py. */

/* The integral of (j x H) phi_i at the midpoint. It keeps j for the kernels below. */
KERNEL(lorentz_force) {
  real old[DOFS], change[DOFS], middle[DOFS];
  Vector force[CORNERS] = {0};
  prefetch_cells(a, b);
  gather_field(a, b, a->field, old);
  gather_field(a, b, a->increment, change);
  EACH(n, DOFS) middle[n] = old[n] + 0.5 * change[n];
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    /* The curls are taken apart, so that a huge field does not round a small change's away. */
    const Vector j = plus(curl_at(&m, q % CURL_POINTS, old),
                          times(splat(0.5), curl_at(&m, q % CURL_POINTS, change)));
    store_current(a, b, q, j);
    test_nodal(&m, q, cross(j, blended_field_at(&m, q, middle)), force);
  }
  scatter_seen_force(a, b, force);
}

/* The integral of increment . psi + tau E . curl(psi). a->velocity is the midpoint's.
   It also sums the integral of |increment|^2. */
KERNEL(induction_residual) {
  real change[DOFS], middle[DOFS], result[DOFS] = {0}, squared = splat(0);
  Vector velocity[CORNERS], sum = ZERO;
  prefetch_cells(a, b);
  gather_field(a, b, a->field, middle);
  gather_field(a, b, a->increment, change);
  gather_seen_velocity(a, b, velocity);
  EACH(n, DOFS) middle[n] += 0.5 * change[n];
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const Vector ideal = cross(blended_field_at(&m, q, middle), nodal_at(q, velocity));
    const Vector electric = plus(ideal, resistive_field(a, b, q));
    const Vector h = blended_field_at(&m, q, change);
    test_induction(a, &m, q, h, electric, &sum, result);
    squared += weight[q] * m.volume * inner(h, field_at(&m, q, change));
  }
  *(real *)a->change_squared += squared;
  scatter_field(a, b, a->result, result);
}
