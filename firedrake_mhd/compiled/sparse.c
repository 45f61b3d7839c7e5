/* Products of sparse.py, for all of a->rows in one batch. A row of an array is one number, or a
   vector of WIDTH. */

#if WIDTH == 1
typedef number row;
#else
typedef number row __attribute__((vector_size(sizeof(number) * (WIDTH == 3 ? 4 : WIDTH))));
#endif
#define ENTRY(vector, k) ((number *)&(vector))[k]

INLINE row load(const number *values) {
  row loaded = {0};
#if WIDTH == 3
  loaded = (row){values[0], values[1], values[2]};
#else
  __builtin_memcpy(&loaded, values, sizeof(row));
#endif
  return loaded;
}

INLINE void store(Data a, number *values, row sum) {
  if (a->adds) sum += load(values);
  if (WIDTH == 3) EACH(k, 3) values[k] = ENTRY(sum, k);
  else __builtin_memcpy(values, &sum, sizeof(row));
}

#define EACH_ROW(r) for (long n = 0, count = a->count, r; n < count && (r = a->rows[n], 1); n++)
/* The rows are too short to be worth vectorising along, which the empty instruction prevents. */
#define SUM(r, term) ({ \
  row sum = {0}; \
  for (long s = a->starts[r], stop = a->starts[r + 1]; s < stop; s++) { \
    const long column = a->columns[s]; \
    sum += (term); \
    __asm__(""); \
  } \
  sum; })

KERNEL(sparse_mix) {
  EACH_ROW(r) store(a, a->target + r * WIDTH, SUM(r, a->weights[s] * load(a->source + column * WIDTH)));
}

KERNEL(sparse_spread) {
  EACH_ROW(r) store(a, a->target + r * WIDTH, SUM(r, load(a->weights + s * WIDTH) * a->source[column]));
}

KERNEL(sparse_collect) {
  EACH_ROW(r) {
    const row parts = SUM(r, load(a->weights + s * WIDTH) * load(a->source + column * WIDTH));
    number total = a->adds ? a->target[r] : 0;
    EACH(k, COMPONENTS) total += ENTRY(parts, k);
    a->target[r] = total;
  }
}

/* The weights are blocks of 2 by 2, row by row, and the arrays' rows have two numbers. */
KERNEL(sparse_pairs) {
  typedef number block __attribute__((vector_size(4 * sizeof(number))));
  EACH_ROW(r) {
    block sums[2] = {0};
    for (long s = a->starts[r], stop = a->starts[r + 1]; s < stop; s++) {
      const number *pair = a->source + 2L * a->columns[s];
      const block sum = sums[0] + ((block *)a->weights)[s] * (block){pair[0], pair[1], pair[0], pair[1]};
      sums[0] = sums[1], sums[1] = sum; /* Two sums take turns, so neither waits for its last term. */
      __asm__("");
    }
    const block sum = sums[0] + sums[1];
    EACH(k, 2) a->target[2 * r + k] = sum[2 * k] + sum[2 * k + 1];
  }
}

/* The weights are the columns of a matrix for each of the rows. */
KERNEL(sparse_blocks) {
  EACH_ROW(r) {
    row sum = {0};
    EACH(c, COMPONENTS) sum += load(a->weights + (n * COMPONENTS + c) * WIDTH) * a->source[r * WIDTH + c];
    store(a, a->target + r * WIDTH, sum);
  }
}
