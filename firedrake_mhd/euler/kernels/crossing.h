/* Nodes at which the gas crosses the boundary freely: on a reservoir, and on an outflow that it
   leaves faster than sound. Their sums over pairs are one-sided, so they are no second differences,
   and the dissipation would add a flux of first order. They take the pairs along the boundary alone. */
#if CROSSING

/* For a batch of pairs on the boundary, with what they add to a->exchange. */
INLINE void add_along_boundary(long b, Data a, const real *exchange) {
  WEIGHTS plus[RECORD] = {1, 1, 1, 1, 1, 1, 1, 1}, minus[RECORD] = {-1, -1, -1, -1, -1, -1, -1, -1};
  real along[RECORD];
  EACH(k, RECORD) along[k] = exchange[k] * ((real *)a->is_along)[b - a->group_ends[0]];
#if AXISYMMETRIC
  along[HOOP] *= ((real *)a->spans)[b];
#endif
  const Records sums = as_records(along);
  add_records(a->along, a->pairs + 2 * b * LANES, &sums, plus);
  add_records(a->along, a->pairs + (2 * b + 1) * LANES, &sums, minus);
}

/* A reservoir's node is an extremum, whose bounds would make all that enters first order. Its density
   and pressure are replaced after the stage, so they need only stay positive. */
INLINE real room_on_reservoir(long b, Data a) { return 0.5 * ((real *)a->is_replaced)[b]; }

INLINE void keep_along_boundary(long b, Data a, const real *node, real *sums) {
  const real share = ((real *)a->crossing)[b];
  if (!any(share > 0)) return;
  real along[RECORD];
  load_records(a->along, b, along);
#if AXISYMMETRIC
  remove_hoop(b, a, node, along[HOOP], along);
#endif
  EACH(k, RECORD) sums[k] = choose(share > 0, sums[k] + share * (along[k] - sums[k]), sums[k]);
}
#endif
