/* coupling.c for the lowest element on hexahedra of any shape. */

KERNEL(lorentz_force) {
  real old[DOFS], change[DOFS], middle[DOFS];
  Vector force[CORNERS] = {0}, h[POINTS], j[POINTS], f[POINTS] = {0};
  Map maps[POINTS];
  prefetch_cells(a, b);
  maps_of(a, b, maps);
  gather_field(a, b, a->field, old);
  gather_field(a, b, a->increment, change);
  EACH(n, DOFS) middle[n] = old[n] + 0.5 * change[n];
  EACH(q, POINTS) {
    j[q] = plus(curl_at(maps + q, q, old), times(splat(0.5), curl_at(maps + q, q, change)));
    h[q] = field_at(maps + q, q, middle);
    store_current(a, b, q, j[q]);
  }
  add_force(maps, j, h, f);
  EACH(q, POINTS) test_nodal(maps + q, q, f[q], force);
  scatter_nodal(a, b, a->force, 0, COMPONENTS, force);
}

KERNEL(induction_residual) {
  real change[DOFS], middle[DOFS], result[DOFS] = {0}, squared = splat(0);
  Vector velocity[CORNERS], h[POINTS], v[POINTS], electric[POINTS], unused = ZERO;
  Map maps[POINTS];
  prefetch_cells(a, b);
  maps_of(a, b, maps);
  gather_field(a, b, a->field, middle);
  gather_field(a, b, a->increment, change);
  gather_nodal(a, b, a->velocity, 0, COMPONENTS, velocity);
  EACH(n, DOFS) middle[n] += 0.5 * change[n];
  EACH(q, POINTS) {
    h[q] = field_at(maps + q, q, middle);
    v[q] = nodal_at(q, velocity);
    electric[q] = resistive_field(a, b, q);
  }
  add_electric(maps, h, v, 1, electric);
  EACH(q, POINTS) {
    const Vector gained = field_at(maps + q, q, change);
    test_induction(a, maps + q, q, gained, electric[q], &unused, result);
    squared += weight[q] * maps[q].volume * square(gained);
  }
  *(real *)a->change_squared += squared;
  scatter_field(a, b, a->result, result);
}
