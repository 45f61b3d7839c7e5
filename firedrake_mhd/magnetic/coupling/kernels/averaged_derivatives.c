/* derivatives.c for the lowest element on hexahedra of any shape. */

KERNEL(lorentz_force_action) {
  real change[DOFS];
  Vector force[CORNERS] = {0}, h[POINTS], j[POINTS], base[POINTS], f[POINTS] = {0};
  Map maps[POINTS];
  prefetch_cells(a, b);
  maps_of(a, b, maps);
  gather_field(a, b, a->increment, change);
  EACH(q, POINTS) j[q] = curl_at(maps + q, q, change), base[q] = stored_at(a->point_field, b, q);
  add_force(maps, j, base, f);
  EACH(q, POINTS) h[q] = field_at(maps + q, q, change), base[q] = stored_current(a, b, q);
  add_force(maps, base, h, f);
  EACH(q, POINTS) test_nodal(maps + q, q, f[q], force);
  scatter_nodal(a, b, a->force, 0, COMPONENTS, force);
}

KERNEL(induction_action) {
  const real resistivity = 0.5 * ((real *)a->resistivity)[b];
  real change[DOFS], result[DOFS] = {0};
  Vector velocity[CORNERS], h[POINTS], v[POINTS], base[POINTS], electric[POINTS], unused = ZERO;
  Map maps[POINTS];
  prefetch_cells(a, b);
  maps_of(a, b, maps);
  gather_field(a, b, a->increment, change);
  gather_nodal(a, b, a->velocity, 0, COMPONENTS, velocity);
  EACH(q, POINTS) {
    electric[q] = times(resistivity, curl_at(maps + q, q, change));
    v[q] = nodal_at(q, velocity), base[q] = stored_at(a->point_field, b, q);
  }
  add_electric(maps, base, v, 1, electric);
  EACH(q, POINTS) h[q] = field_at(maps + q, q, change), base[q] = stored_at(a->point_velocity, b, q);
  add_electric(maps, h, base, 0.5, electric);
  EACH(q, POINTS) test_induction(a, maps + q, q, h[q], electric[q], &unused, result);
  scatter_field(a, b, a->result, result);
}
