/* Solves with one small matrix a vertex, over a batch of vertices. Its unknowns are the tangential
   components of H at the vertex, one for each edge there.

   a->share takes such a component to its edge's two degrees of freedom, and a->factor is the
   Cholesky factor of the inverse. Memory bandwidth limits this kernel, so both are single
   precision; as factors, they stay positive definite. */
typedef float narrow __attribute__((vector_size(4 * LANES)));
#define WIDEN(x) __builtin_convertvector(x, real)

INLINE void solve_blocks(long b, Data a, int width) {
  const int *edge = a->edge + a->first_slot[b] * LANES;
  const narrow *share = (narrow *)a->share + 2 * a->first_slot[b];
  const narrow *factor = (narrow *)a->factor + a->first_entry[b];
  prefetch(edge, 0, USUAL_WIDTH, sizeof(int));
  prefetch(share, 0, 2 * USUAL_WIDTH, sizeof(float));
  prefetch(factor, 0, USUAL_WIDTH * (USUAL_WIDTH + 1) / 2, sizeof(float));
  real halfway[width];
  for (int s = 0; s < width; s++) { /* The lower triangle lies row by row. */
    real moments[2];
    gather_two(a->load, edge + s * LANES, 1, moments);
    const real load = WIDEN(share[2 * s]) * moments[0] + WIDEN(share[2 * s + 1]) * moments[1];
    halfway[s] = splat(0);
    for (int t = 0; t <= s; t++) halfway[t] += WIDEN(factor[s * (s + 1) / 2 + t]) * load;
  }
  for (int s = 0; s < width; s++) {
    real value = splat(0);
    for (int t = 0; t <= s; t++) value += WIDEN(factor[s * (s + 1) / 2 + t]) * halfway[t];
    const real moments[2] = {WIDEN(share[2 * s]) * value, WIDEN(share[2 * s + 1]) * value};
    scatter_add_two(a->solution, edge + s * LANES, 1, moments);
  }
}

KERNEL(vertex_block_solve) {
  const int width = a->first_slot[*batch + 1] - a->first_slot[*batch];
  /* A width known when compiling lets the usual case unroll. */
  if (width == USUAL_WIDTH) solve_blocks(*batch, a, USUAL_WIDTH);
  else solve_blocks(*batch, a, width);
}
