/* A record is eight doubles, one cache line. Loading whole records and transposing them is
   several times faster than gathering their entries. */
#define PIECES (RECORD / LANES)
#define EACH_PIECE(l, p) EACH(l, LANES) EACH(p, PIECES)
typedef struct { real piece[PIECES][LANES]; } Records;

INLINE void transpose(const real *in, real *out) {
#if LANES == 8
  real a[8], b[8];
  EACH(k, 4) {
    a[2 * k] = SHUFFLE(in[2 * k], in[2 * k + 1], 0, 8, 2, 10, 4, 12, 6, 14);
    a[2 * k + 1] = SHUFFLE(in[2 * k], in[2 * k + 1], 1, 9, 3, 11, 5, 13, 7, 15);
  }
  EACH(h, 2) EACH(k, 2) {
    b[4 * h + k] = SHUFFLE(a[4 * h + k], a[4 * h + k + 2], 0, 1, 8, 9, 4, 5, 12, 13);
    b[4 * h + k + 2] = SHUFFLE(a[4 * h + k], a[4 * h + k + 2], 2, 3, 10, 11, 6, 7, 14, 15);
  }
  EACH(k, 4) {
    out[k] = SHUFFLE(b[k], b[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
    out[k + 4] = SHUFFLE(b[k], b[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
  }
#else
  real a[4];
  EACH(k, 2) {
    a[2 * k] = SHUFFLE(in[2 * k], in[2 * k + 1], 0, 4, 2, 6);
    a[2 * k + 1] = SHUFFLE(in[2 * k], in[2 * k + 1], 1, 5, 3, 7);
  }
  EACH(k, 2) {
    out[k] = SHUFFLE(a[k], a[k + 2], 0, 1, 4, 5);
    out[k + 2] = SHUFFLE(a[k], a[k + 2], 2, 3, 6, 7);
  }
#endif
}

INLINE real *piece_of(const double *array, long row, int p) {
  return (real *)(array + row * RECORD) + p;
}

INLINE Records as_records(const real *columns) {
  Records r;
  EACH(p, PIECES) transpose(columns + p * LANES, r.piece[p]);
  return r;
}

INLINE void gather_records(const double *array, const int *index, real *columns) {
  Records r;
  EACH_PIECE(l, p) r.piece[p][l] = *piece_of(array, index[l], p);
  EACH(p, PIECES) transpose(r.piece[p], columns + p * LANES);
}

INLINE void load_records(const double *array, long batch, real *columns) {
  EACH(p, PIECES) {
    real rows[LANES];
    EACH(l, LANES) rows[l] = *piece_of(array, batch * LANES + l, p);
    transpose(rows, columns + p * LANES);
  }
}

INLINE void store_records(double *array, long batch, const real *columns) {
  const Records r = as_records(columns);
  EACH_PIECE(l, p) *piece_of(array, batch * LANES + l, p) = r.piece[p][l];
}

INLINE void clear_records(double *array, long batch) {
  EACH_PIECE(l, p) *piece_of(array, batch * LANES + l, p) = splat(0);
}

#define WEIGHTS static const double __attribute__((aligned(64)))

/* Adds each record, times eight weights, to its row. */
INLINE void add_records(double *array, const int *index, const Records *r, const double *weights) {
  EACH_PIECE(l, p) *piece_of(array, index[l], p) += *piece_of(weights, 0, p) * r->piece[p][l];
}

INLINE void min_records(double *array, const int *index, const Records *r) {
  EACH_PIECE(l, p) {
    real *row = piece_of(array, index[l], p);
    *row = vmin(*row, r->piece[p][l]);
  }
}
