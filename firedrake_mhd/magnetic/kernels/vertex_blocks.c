/* Solves with one small matrix a vertex, over a batch of vertices. Its unknowns are the tangential
   components of H at the vertex, one for each edge there. `to_moments` takes an edge's two end
   values to its two degrees of freedom. */
INLINE void solve_blocks(long b, Data a, int width) {
  const int *edge = a->edge + a->first_slot[b] * LANES;
  const real *second = (real *)a->is_second_end + a->first_slot[b];
  const real *inverse = (real *)a->inverse + a->first_entry[b];
  real load[width], value[width], share[width][2];
  for (int s = 0; s < width; s++) {
    real moments[2];
    gather_two(a->load, edge + s * LANES, 1, moments);
    EACH(k, 2) share[s][k] = to_moments[k][0] + second[s] * (to_moments[k][1] - to_moments[k][0]);
    load[s] = dot(share[s], moments, 2);
  }
  for (int s = 0; s < width; s++) { /* The lower triangle, row by row. */
    value[s] = splat(0);
    for (int t = 0; t < s; t++, inverse++) {
      value[s] += *inverse * load[t];
      value[t] += *inverse * load[s];
    }
    value[s] += *inverse++ * load[s];
  }
  for (int s = 0; s < width; s++) {
    const real moments[2] = {share[s][0] * value[s], share[s][1] * value[s]};
    scatter_add_two(a->solution, edge + s * LANES, 1, moments);
  }
}

KERNEL(vertex_block_solve) {
  const int width = a->first_slot[*batch + 1] - a->first_slot[*batch];
  /* A width known when compiling lets the usual case unroll. */
  if (width == USUAL_WIDTH) solve_blocks(*batch, a, USUAL_WIDTH);
  else solve_blocks(*batch, a, width);
}
