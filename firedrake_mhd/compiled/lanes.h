/* Arithmetic on LANES numbers at once, in the vector extension of GCC and Clang. */
#include <string.h>
#if defined(__AVX__)
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline, unused))
#define UNROLL _Pragma("GCC unroll 64")
#define EACH(i, n) UNROLL for (int i = 0; i < (n); i++)

typedef double real __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));

INLINE real splat(double x) { return x - (real){0}; }
INLINE real choose(mask m, real a, real b) { return (real)((m & (mask)a) | (~m & (mask)b)); }

#if LANES == 8 && defined(__AVX512F__)
INLINE real vmin(real a, real b) { return _mm512_min_pd(a, b); }
INLINE real vmax(real a, real b) { return _mm512_max_pd(a, b); }
INLINE real vsqrt(real a) { return _mm512_sqrt_pd(a); }
INLINE int any(mask m) { return _mm512_test_epi64_mask((__m512i)m, (__m512i)m) != 0; }
#elif LANES == 4 && defined(__AVX__)
INLINE real vmin(real a, real b) { return _mm256_min_pd(a, b); }
INLINE real vmax(real a, real b) { return _mm256_max_pd(a, b); }
INLINE real vsqrt(real a) { return _mm256_sqrt_pd(a); }
INLINE int any(mask m) { return _mm256_movemask_pd((__m256d)m) != 0; }
#else
INLINE real vmin(real a, real b) { return choose(a < b, a, b); }
INLINE real vmax(real a, real b) { return choose(a > b, a, b); }
INLINE real vsqrt(real a) { EACH(l, LANES) a[l] = __builtin_sqrt(a[l]); return a; }
INLINE int any(mask m) { long long r = 0; EACH(l, LANES) r |= m[l]; return r != 0; }
#endif

INLINE real vabs(real a) { return (real)((mask)a & 0x7fffffffffffffffLL); }
INLINE real positive(real a) { return vmax(a, splat(0)); }

INLINE real dot(const real *u, const real *v, int count) {
  real sum = splat(0);
  EACH(k, count) sum += u[k] * v[k];
  return sum;
}

/* a / b, and 0 where b is 0. For b >= 0. */
INLINE real ratio(real a, real b) {
  const mask fine = b > 0;
  return choose(fine, a, splat(0)) / choose(fine, b, splat(1));
}

/* By the bits, since -ffast-math assumes that NaN and infinity do not occur. */
INLINE mask not_positive(real a) { return ((mask)a <= 0) | ((mask)a >= 0x7ff0000000000000LL); }

/* The C library's vector log and exp are not on every machine. */
INLINE real vlog(real x) {
  const mask exponent = ((mask)x - 0x3fe6a09e667f3bcdLL) >> 52; /* the rest is near 1 */
  const real rest = (real)((mask)x - (exponent << 52));
  const real s = (rest - 1) / (rest + 1);
  real series = splat(1.0 / 21);
  EACH(k, 10) series = series * (s * s) + 1.0 / (19 - 2 * k);
  return 2 * s * series + 0.6931471805599453 * __builtin_convertvector(exponent, real);
}

INLINE real vexp(real x) {
  x = vmin(vmax(x, splat(-700)), splat(700));
  const mask exponent = __builtin_convertvector(x * 1.4426950408889634 + 1024.5, mask) - 1024;
  const real rest = x - 0.6931471805599453 * __builtin_convertvector(exponent, real);
  real series = splat(1);
  EACH(k, 13) series = 1 + series * (rest * (1.0 / (13 - k)));
  return (real)((mask)series + (exponent << 52));
}

/* Asks for a later batch's `count` vectors. The hardware does not keep up with so many streams. */
#define AHEAD 3
INLINE void prefetch(const void *array, long batch, int count, int bytes) {
  const char *start = (const char *)array + (batch + AHEAD) * count * bytes * LANES;
  if (count <= 32) EACH(line, (count * bytes * LANES + 63) / 64) __builtin_prefetch(start + 64 * line);
}

/* Entry `column` of rows index[0], index[1], ... of an array whose rows have `width` entries. */
INLINE real gather(const double *array, const int *index, int width, int column) {
  real r = splat(0);
  EACH(l, LANES) r[l] = array[(long)index[l] * width + column];
  return r;
}

INLINE void scatter_add(double *array, const int *index, int width, int column, real value) {
  EACH(l, LANES) array[(long)index[l] * width + column] += value[l];
}

/* The rows of one batch, as one `real` a column. */
INLINE void load_rows(const double *array, long batch, int width, real *columns) {
  EACH(c, width) {
    real column = splat(0);
    EACH(l, LANES) column[l] = array[(batch * LANES + l) * width + c];
    columns[c] = column;
  }
}

INLINE void store_rows(double *array, long batch, int width, const real *columns) {
  EACH(l, LANES) EACH(c, width) array[(batch * LANES + l) * width + c] = columns[c][l];
}

#define SHUFFLE __builtin_shufflevector
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
#define JOIN(a, b) SHUFFLE(a, b, 0, 1, 2, 3)
#define PAIR(l) (*(pair *)(array + (long)index[l] * width))

/* Like two gathers of neighbouring columns, with half the loads. */
INLINE void gather_two(const double *array, const int *index, int width, real *two) {
#if LANES == 8
  const real even = SHUFFLE(JOIN(PAIR(0), PAIR(2)), JOIN(PAIR(4), PAIR(6)), 0, 1, 2, 3, 4, 5, 6, 7);
  const real odd = SHUFFLE(JOIN(PAIR(1), PAIR(3)), JOIN(PAIR(5), PAIR(7)), 0, 1, 2, 3, 4, 5, 6, 7);
  two[0] = SHUFFLE(even, odd, 0, 8, 2, 10, 4, 12, 6, 14);
  two[1] = SHUFFLE(even, odd, 1, 9, 3, 11, 5, 13, 7, 15);
#else
  const real even = JOIN(PAIR(0), PAIR(2)), odd = JOIN(PAIR(1), PAIR(3));
  two[0] = SHUFFLE(even, odd, 0, 4, 2, 6);
  two[1] = SHUFFLE(even, odd, 1, 5, 3, 7);
#endif
}

INLINE void scatter_add_two(double *array, const int *index, int width, const real *two) {
#if LANES == 8
  const real even = SHUFFLE(two[0], two[1], 0, 8, 2, 10, 4, 12, 6, 14);
  const real odd = SHUFFLE(two[0], two[1], 1, 9, 3, 11, 5, 13, 7, 15);
#else
  const real even = SHUFFLE(two[0], two[1], 0, 4, 2, 6), odd = SHUFFLE(two[0], two[1], 1, 5, 3, 7);
#endif
  EACH(k, LANES / 2) PAIR(2 * k) += (pair){even[2 * k], even[2 * k + 1]};
  EACH(k, LANES / 2) PAIR(2 * k + 1) += (pair){odd[2 * k], odd[2 * k + 1]};
}

INLINE void gather_rows(const double *array, const int *index, int width, real *columns) {
  EACH(c, width / 2) gather_two(array + 2 * c, index, width, columns + 2 * c);
  if (width % 2) columns[width - 1] = gather(array, index, width, width - 1);
}

INLINE void scatter_add_rows(double *array, const int *index, int width, const real *columns) {
  EACH(c, width / 2) scatter_add_two(array + 2 * c, index, width, columns + 2 * c);
  if (width % 2) scatter_add(array, index, width, width - 1, columns[width - 1]);
}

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

/* A record is eight doubles, one cache line. Loading whole records and transposing them is
   several times faster than gathering their entries. */
#define RECORD 8
#define PIECES (RECORD / LANES)
#define EACH_PIECE(l, p) EACH(l, LANES) EACH(p, PIECES)
typedef struct { real piece[PIECES][LANES]; } Records;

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
