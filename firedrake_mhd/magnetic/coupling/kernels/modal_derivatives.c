/* averaged_derivatives.c on parallelepipeds. The midpoint's values take the start of their arrays. */

KERNEL(midpoint_values) {
  prefetch_cells(a, b);
  const Map g = map_at(a, b, 0);
  const Modes middle = gather_modes(a, b, a->increment);
  ((Linear *)a->point_field)[b] = field_of(&g, &middle);
  ((Linear *)a->point_velocity)[b] = gather_velocity(a, b);
  ((Current *)a->point_current)[b] = current_of(&g, &middle);
}

INLINE void prefetch_modal(Data a, long b) {
  prefetch(a->dofs, b, INDICES, sizeof(int));
  prefetch(a->nodes, b, CORNERS, sizeof(int));
  prefetch(a->jacobian, b, 9, sizeof(number));
  prefetch(a->point_field, b, 12, sizeof(number));
}

KERNEL(lorentz_force_action) {
  prefetch_modal(a, b);
  prefetch(a->point_current, b, 6, sizeof(number));
  const Map g = map_at(a, b, 0);
  const Modes change = gather_modes(a, b, a->increment);
  const Linear h = field_of(&g, &change);
  const Current j = current_of(&g, &change);
  Linear force = {0};
  add_force(&g, &j, (Linear *)a->point_field + b, &force);
  add_force(&g, (Current *)a->point_current + b, &h, &force);
  scatter_force(a, b, &force);
}

KERNEL(induction_action) {
  prefetch_modal(a, b);
  prefetch(a->point_velocity, b, 12, sizeof(number));
  const Map g = map_at(a, b, 0);
  const Modes change = gather_modes(a, b, a->increment);
  const Linear h = field_of(&g, &change), v = gather_velocity(a, b);
  const Current j = current_of(&g, &change);
  const real resistivity = 0.5f * ((real *)a->resistivity)[b] * vabs(g.inverse_determinant);
  Current electric = {times(resistivity, j.mean), VECTOR(12 * resistivity * square(g.column[k]) * j.slope.c[k])};
  add_electric(&g, (Linear *)a->point_field + b, &v, 1, &electric);
  add_electric(&g, &h, (Linear *)a->point_velocity + b, 0.5, &electric);
  scatter_induction(a, b, &g, &electric, mass_of(&g, &change, &h));
}
