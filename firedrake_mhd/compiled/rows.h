/* Moving rows of arrays into lanes and back: one row a lane, and one `real` a column. */

/* Asks for a later batch's `count` vectors. The hardware does not keep up with so many streams. */
#define AHEAD 3
INLINE void prefetch(const void *array, long batch, int count, int bytes) {
  const char *start = (const char *)array + (batch + AHEAD) * count * bytes * LANES;
  if (count <= 32) EACH(line, (count * bytes * LANES + 63) / 64) __builtin_prefetch(start + 64 * line);
}

/* Arrays that both precisions read lie in single precision's batches, of which a batch of doubles
   takes half. This is where entry n starts, of a batch whose first entry is `first`. */
#define PARTS (SINGLE ? 1 : 2)
#define SHARED(array, first, batch, n) ((array) + (((first) + (n)) * PARTS + (batch) % PARTS) * LANES)

/* The rows of one batch, as one `real` a column. */
INLINE void load_rows(const number *array, long batch, int width, real *columns) {
  EACH(c, width) {
    real column = splat(0);
    EACH(l, LANES) column[l] = array[(batch * LANES + l) * width + c];
    columns[c] = column;
  }
}

INLINE void store_rows(number *array, long batch, int width, const real *columns) {
  EACH(l, LANES) EACH(c, width) array[(batch * LANES + l) * width + c] = columns[c][l];
}

/* Shuffles are cheapest within groups of 16 bytes, so a row goes into its lane's group whole.
   EVENS and ODDS then sort the columns apart, and LOWS and HIGHS undo that. */
#if SINGLE
#define PER_GROUP 4
#define EVENS(g) 4 * g, 4 * g + 2, LANES + 4 * g, LANES + 4 * g + 2
#define ODDS(g) 4 * g + 1, 4 * g + 3, LANES + 4 * g + 1, LANES + 4 * g + 3
#define LOWS(g) 4 * g, LANES + 4 * g, 4 * g + 1, LANES + 4 * g + 1
#define HIGHS(g) 4 * g + 2, LANES + 4 * g + 2, 4 * g + 3, LANES + 4 * g + 3
#else
#define PER_GROUP 2
#define EVENS(g) 2 * g, LANES + 2 * g
#define ODDS(g) 2 * g + 1, LANES + 2 * g + 1
#define LOWS EVENS
#define HIGHS ODDS
#endif
#define GROUPS (LANES / PER_GROUP)
#define JOIN(a, b) SHUFFLE(a, b, 0, 1, 2, 3)
#if GROUPS == 4
#define PICK(which, a, b) SHUFFLE(a, b, which(0), which(1), which(2), which(3))
#define JOIN_ALL(g) SHUFFLE(JOIN(g[0], g[1]), JOIN(g[2], g[3]), 0, 1, 2, 3, 4, 5, 6, 7)
#else
#define PICK(which, a, b) SHUFFLE(a, b, which(0), which(1))
#define JOIN_ALL(g) JOIN(g[0], g[1])
#endif

/* A group as numbers, and as two words of 8 bytes. */
typedef number group __attribute__((vector_size(16), aligned(4), may_alias));
typedef double words __attribute__((vector_size(16), aligned(4), may_alias));
typedef double word __attribute__((aligned(4), may_alias));

/* Three floats are stored as four, to fill a group. */
#define PADDED(width) ((width) + (SINGLE && (width) == 3))
#define ROW(lane) (array + (long)index[lane] * stride)

/* Reads `count` columns, 2 or a whole group, of the rows index[0], index[1], ... */
INLINE void gather_block(const number *array, const int *index, int stride, int count, real *out) {
  real rows[PER_GROUP];
  EACH(k, count) {
    words parts[GROUPS];
    EACH(g, GROUPS) {
      const int lane = g * PER_GROUP + k * (PER_GROUP / count);
      parts[g] = count == PER_GROUP ? *(words *)ROW(lane)
                                    : (words){*(word *)ROW(lane), *(word *)ROW(lane + 1)};
    }
    rows[k] = (real)JOIN_ALL(parts);
  }
  for (int round = 1; round < count; round *= 2) {
    EACH(k, count / 2) {
      out[k] = PICK(EVENS, rows[2 * k], rows[2 * k + 1]);
      out[count / 2 + k] = PICK(ODDS, rows[2 * k], rows[2 * k + 1]);
    }
    EACH(k, count) rows[k] = out[k];
  }
}

INLINE void scatter_add_block(number *array, const int *index, int stride, int count, const real *in) {
  real columns[PER_GROUP], rows[PER_GROUP + 1];
  EACH(k, count) columns[k] = in[k];
  for (int round = 1; round < count; round *= 2) {
    EACH(k, count / 2) {
      rows[2 * k] = PICK(LOWS, columns[k], columns[count / 2 + k]);
      rows[2 * k + 1] = PICK(HIGHS, columns[k], columns[count / 2 + k]);
    }
    EACH(k, count) columns[k] = rows[k];
  }
  __asm__("" : "+m"(rows)); /* Reading them from memory is cheaper than extracting them. */
  const int together = PER_GROUP / count;
  EACH(k, count) EACH(h, together) EACH(g, GROUPS) {
    number *row = ROW(g * PER_GROUP + k * together + h);
    const group value = *(group *)((number *)(rows + k) + g * PER_GROUP + h * count);
    if (count == PER_GROUP) *(group *)row += value;
    else *(word *)row = ((words)((group)(words){*(word *)row, 0} + value))[0];
  }
}

INLINE real gather(const number *array, const int *index, int stride) {
  real column = splat(0);
  EACH(l, LANES) column[l] = *ROW(l);
  return column;
}

INLINE void scatter_add(number *array, const int *index, int stride, real column) {
  EACH(l, LANES) *ROW(l) += column[l];
}

/* Whole rows of up to three columns. */
INLINE void gather_rows(const number *array, const int *index, int width, real *columns) {
  const int stride = PADDED(width), even = stride / 2 * 2;
  real all[4];
  if (even) gather_block(array, index, stride, even, all);
  if (even < stride) all[even] = gather(array + even, index, stride);
  EACH(c, width) columns[c] = all[c];
}

INLINE void scatter_add_rows(number *array, const int *index, int width, const real *columns) {
  const int stride = PADDED(width), even = stride / 2 * 2;
  real all[4] = {0};
  EACH(c, width) all[c] = columns[c];
  if (even) scatter_add_block(array, index, stride, even, all);
  if (even < stride) scatter_add(array + even, index, stride, all[even]);
}
