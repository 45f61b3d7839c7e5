/* averaged_coupling.c on parallelepipeds. */

INLINE Modes midpoint_of(const Modes *old, const Modes *change) {
  Modes m;
  EACH(r, 3) {
    m.mean[r] = old->mean[r] + 0.5 * change->mean[r], m.next[r] = old->next[r] + 0.5 * change->next[r];
    m.last[r] = old->last[r] + 0.5 * change->last[r], m.both[r] = old->both[r] + 0.5 * change->both[r];
  }
  return m;
}

KERNEL(lorentz_force) {
  prefetch_cells(a, b);
  const Map g = map_at(a, b, 0);
  const Modes old = gather_modes(a, b, a->field), change = gather_modes(a, b, a->increment);
  const Modes middle = midpoint_of(&old, &change);
  const Linear h = field_of(&g, &middle);
  const Current j = current_of(&g, &middle);
  EACH(q, POINTS) {
    const Vector rise = combine(g.column, VECTOR(12 * offset[q][k] * j.slope.c[k]));
    store_current(a, b, q, times(vabs(g.inverse_determinant), plus(j.mean, rise)));
  }
  Linear force = {0};
  add_force(&g, &j, &h, &force);
  scatter_force(a, b, &force);
}

KERNEL(induction_residual) {
  prefetch_cells(a, b);
  const Map g = map_at(a, b, 0);
  const Modes old = gather_modes(a, b, a->field), change = gather_modes(a, b, a->increment);
  const Modes middle = midpoint_of(&old, &change);
  const Linear h = field_of(&g, &middle), gained = field_of(&g, &change), v = gather_velocity(a, b);
  Current electric = {0};
  EACH(q, POINTS) {
    const Vector e = times(splat(weight[q]), resistive_field(a, b, q));
    electric.mean = plus(electric.mean, e);
    EACH(r, 3) electric.slope.c[r] += 12 * offset[q][r] * inner(g.column[r], e);
  }
  add_electric(&g, &h, &v, 1, &electric);
  const Modes m = mass_of(&g, &change, &gained);
  *(real *)a->change_squared += dot(m.mean, change.mean, 3) + dot(m.next, change.next, 3) +
                                dot(m.last, change.last, 3) + dot(m.both, change.both, 3);
  scatter_induction(a, b, &g, &electric, m);
}
