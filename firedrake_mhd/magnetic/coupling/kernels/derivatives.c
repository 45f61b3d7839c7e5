/* The derivatives of coupling.c's integrals, in either precision. a->increment is a variation of the
   change of H, and a->velocity one of the midpoint velocity. */

/* Twice the derivative of lorentz_force. */
KERNEL(lorentz_force_action) {
  real change[DOFS];
  Vector force[CORNERS] = {0};
  prefetch_cells(a, b);
  prefetch(a->point_field, b, POINTS * COMPONENTS, sizeof(number));
  gather_field(a, b, a->increment, change);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const Vector h = blended_field_at(&m, q, change), j = curl_at(&m, q % CURL_POINTS, change);
    const Vector f = plus(cross(j, stored_at(a->point_field, b, q)), cross(stored_current(a, b, q), h));
    test_nodal(&m, q, f, force);
  }
  scatter_seen_force(a, b, force);
}

KERNEL(induction_action) {
  const real resistivity = ((real *)a->resistivity)[b];
  real change[DOFS], result[DOFS] = {0};
  Vector velocity[CORNERS], sum = ZERO;
  prefetch_cells(a, b);
  prefetch(a->point_field, b, POINTS * COMPONENTS, sizeof(number));
  prefetch(a->point_velocity, b, POINTS * COMPONENTS, sizeof(number));
  prefetch(a->resistivity, b, 1, sizeof(number));
  gather_field(a, b, a->increment, change);
  gather_seen_velocity(a, b, velocity);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const Vector h = blended_field_at(&m, q, change), j = curl_at(&m, q % CURL_POINTS, change);
    const Vector by_flow = cross(stored_at(a->point_field, b, q), nodal_at(q, velocity));
    const Vector by_field = plus(cross(h, stored_at(a->point_velocity, b, q)), times(resistivity, j));
    test_induction(a, &m, q, h, plus(by_flow, times(splat(0.5), by_field)), &sum, result);
  }
  scatter_field(a, b, a->result, result);
}
