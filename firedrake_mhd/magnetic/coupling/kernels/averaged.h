/* The coupling of forms.py that leaves out H' x v', where a prime is the departure from the cell's
   mean. These act on values at all quadrature points. */

INLINE void maps_of(Data a, long b, Map *maps) { EACH(q, POINTS) maps[q] = map_at(a, b, q); }

INLINE Vector cell_mean(const Map *maps, const Vector *values) {
  Vector sum = ZERO;
  real volume = splat(0);
  EACH(q, POINTS) sum = plus(sum, times(maps[q].volume, values[q])), volume += maps[q].volume;
  return times(1 / volume, sum); /* The weights are equal. */
}

/* Adds `factor` times the electric field. */
INLINE void add_electric(const Map *maps, const Vector *h, const Vector *v, number factor, Vector *out) {
  const Vector mean_h = times(splat(factor), cell_mean(maps, h));
  const Vector mean_v = cell_mean(maps, v), scaled_v = times(splat(factor), mean_v);
  EACH(q, POINTS) out[q] = plus(out[q], plus(cross(h[q], scaled_v), cross(mean_h, minus(v[q], mean_v))));
}

/* Adds the force, which is its adjoint. */
INLINE void add_force(const Map *maps, const Vector *j, const Vector *h, Vector *out) {
  const Vector mean_h = cell_mean(maps, h);
  Vector rest[POINTS];
  EACH(q, POINTS) rest[q] = cross(j[q], minus(h[q], mean_h));
  const Vector mean_rest = cell_mean(maps, rest);
  EACH(q, POINTS) out[q] = plus(out[q], plus(cross(j[q], mean_h), mean_rest));
}
