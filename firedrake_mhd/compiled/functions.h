/* Elementary functions, lane by lane, in double precision. */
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

INLINE real positive(real a) { return vmax(a, splat(0)); }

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
