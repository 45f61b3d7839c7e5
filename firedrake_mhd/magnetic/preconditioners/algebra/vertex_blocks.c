/* Solves with one small matrix a vertex, over a batch of vertices. Its unknowns are the tangential
   components of H at the vertex, one for each edge there.

   a->end says which end of its edge the vertex is. a->factor is the Cholesky factor of the inverse,
   whose lower triangle lies row by row. As a factor it stays positive definite in single precision. */
typedef float narrow __attribute__((vector_size(4 * LANES)));
#define WIDEN(pointer) __builtin_convertvector(*(narrow *)(pointer), real)

#define SLOT(array, s) SHARED(array, first_slot, b, s)
#define FACTOR(s, t) SHARED(a->factor, first_entry, b, (s) * ((s) + 1) / 2 + (t))
#define MOMENT(k, s) (to_moments[k][0] + (to_moments[k][1] - to_moments[k][0]) * WIDEN(SLOT(a->end, s)))

INLINE void solve_blocks(long b, Data a, int width) {
  const long first_slot = a->first_slot[b / PARTS], first_entry = a->first_entry[b / PARTS];
  real halfway[width];
  for (int s = 0; s < width; s++) {
    /* Two batches ahead. */
    __builtin_prefetch(SLOT(a->edge, s + 2 * width));
    __builtin_prefetch(SLOT(a->end, s + 2 * width));
    for (int t = 0; t <= s; t++) __builtin_prefetch(FACTOR(s, t + width * (width + 1)));
    real moments[2];
    gather_block(a->load, SLOT(a->edge, s), 1, 2, moments);
    const real load = MOMENT(0, s) * moments[0] + MOMENT(1, s) * moments[1];
    halfway[s] = splat(0);
    for (int t = 0; t <= s; t++) halfway[t] += WIDEN(FACTOR(s, t)) * load;
  }
  for (int s = 0; s < width; s++) {
    real value = splat(0);
    for (int t = 0; t <= s; t++) value += WIDEN(FACTOR(s, t)) * halfway[t];
    const real moments[2] = {MOMENT(0, s) * value, MOMENT(1, s) * value};
    scatter_add_block(a->solution, SLOT(a->edge, s), 1, 2, moments);
  }
}

KERNEL(vertex_block_solve) {
  const int width = a->first_slot[b / PARTS + 1] - a->first_slot[b / PARTS];
  /* A width known when compiling lets the usual case unroll. */
  if (width == USUAL_WIDTH) solve_blocks(b, a, USUAL_WIDTH);
  else solve_blocks(b, a, width);
}
