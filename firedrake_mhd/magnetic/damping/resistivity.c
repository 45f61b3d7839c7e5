/* The artificial resistivity of resistivity_forms.py, from what field_measures.c has measured. */

/* What the elements can hold of the current's nodal average. They are not to blame for the rest. */
INLINE Vector expected_current(Data a, long b, int q, const Vector *corners) {
#if EDGE_MODES
  const Map m = map_at(a, b, q);
  Vector rise = ZERO;
  EACH(r, 3) EACH(v, CORNERS) rise.c[r] += slope[v][r] * offset[q][r] * inner(m.dual[r], corners[v]);
  return plus(mean_of(corners), combine(m.column, rise));
#else
  return STEPWISE_CURL ? mean_of(corners) : nodal_at(q, corners);
#endif
}

/* The squared distance of the current from its nodal average, and its relative excess over that.

   Only an excess along the current counts. A resistivity that also grew with a deficit would,
   times the mean current, be a negative diffusivity, and smooth flow would breed noise.
   The excess fades where |j|^2 is below `faint`, or round-off would set it in a uniform field. */
INLINE void current_noise(Data a, long b, real faint, real *noise, real *excess, real *strength) {
  Vector corners[CORNERS];
  gather_nodal(a, b, a->mean_current, FIRST_CURL, CURLS, corners);
  double total_weight = 0;
  real along = splat(0), own = splat(0), averaged = splat(0);
  *noise = splat(0);
  Vector mean = ZERO;
  if (POWER && STEPWISE_CURL) EACH(q, POINTS) mean = plus(mean, times(splat(1.0 / POINTS), stored_current(a, b, q)));
  EACH_POINT(q) {
    const Vector j = POWER && STEPWISE_CURL ? mean : stored_current(a, b, q), average = nodal_at(q, corners);
    const Vector departure = minus(j, expected_current(a, b, q, corners));
    *noise += weight[q] * square(departure);
    along += weight[q] * inner(departure, j);
    own += weight[q] * square(j);
    averaged += weight[q] * inner(average, BLENDED(nodal_at, q, corners));
    total_weight += weight[q];
  }
  *noise /= total_weight;
  *strength = vmax(own, averaged) / total_weight;
  *excess = ratio(positive(along), vsqrt(own) * vsqrt(own + averaged) + total_weight * faint);
}

/* Adds the gradient of each component of v. */
INLINE void velocity_gradient(Data a, long b, Vector derivative[3]) {
  Vector velocity[CORNERS];
  gather_nodal(a, b, a->velocity, 0, COMPONENTS, velocity);
  /* A mean, because which point is which depends on the ranks. */
  Vector dual[3] = {0};
  for (int q = 0; q < MAP_POINTS; q++) {
    const Map m = map_at(a, b, q);
    EACH(r, 3) dual[r] = plus(dual[r], times(splat(1.0 / MAP_POINTS), m.dual[r]));
  }
  EACH(v, CORNERS) {
    const Vector hat = combine(dual, VECTOR(splat(k < DIMENSION ? slope[v][k] : 0)));
    EACH(c, 3) derivative[c] = plus(derivative[c], times(velocity[v].c[c], hat));
  }
}

/* |v| without the flow across a plane, such as an orbit, which carries nothing from cell to cell. */
INLINE real carrying_speed(Data a, long b, real speed) {
  if (DIMENSION != 2 || COMPONENTS == 2) return speed;
  Vector velocity[CORNERS];
  gather_nodal(a, b, a->velocity, 0, COMPONENTS, velocity);
  const real across = mean_of(velocity).c[2];
  return vsqrt(positive(speed * speed - across * across));
}

INLINE real up_to_one(real x) { return vmin(splat(1), x); }

/* Near 1 where `first` is the larger, and near 0 where `second` is. */
INLINE real outweighs(real first, real second) {
  const real share = ratio(first, first + second), rest = 1 - share;
  return share * share / (share * share + rest * rest);
}

/* 1 where v varies in one direction only, and 1/2 or less where it varies as much in another. */
INLINE real planarity(const Vector slopes[3], real strain) {
  real sum = splat(0);
  EACH(r, 3) EACH(c, 3) sum += inner(slopes[r], slopes[c]) * inner(slopes[r], slopes[c]);
  return ratio(sum, strain * strain);
}

/* The speed at which a front moves through the gas, from its rate of induction over its current. */
INLINE real front_speed(const real *means, const Vector slopes[3], real divergence, real strength) {
  const Vector field = VECTOR(k < COMPONENTS ? means[FIELD + k] : splat(0));
  const Vector induced = VECTOR(inner(field, slopes[k]) - field.c[k] * divergence);
  return vsqrt(ratio(square(induced), strength));
}

/* It also sets how smooth the cell counts as. */
KERNEL(cell_resistivity) {
  prefetch_cells(a, b);
  const Vector gas = mean_gas(a, b);
  const real h = ((real *)a->size)[b], to_speed = a->permeability / gas.c[DENSITY];
  const real *means = (real *)a->means + MEANS * b;
  real noise, excess, strength;
  Vector slopes[3] = {0};
  current_noise(a, b, 1e-16 * means[WHOLE] / (h * h), &noise, &excess, &strength);
  velocity_gradient(a, b, slopes);
  const real strain = square(slopes[0]) + square(slopes[1]) + square(slopes[2]);
  const real divergence = slopes[0].c[0] + slopes[1].c[1] + slopes[2].c[2];

  const real abrupt = outweighs(h * h * noise, ABRUPT_JUMP * ABRUPT_JUMP * means[WHOLE]);
  const real shock = abrupt * up_to_one(ratio(divergence * divergence, strain));
  real front = SHOCK_GAIN * shock * excess;
  if (COMPONENTS == 3) {
    const real twisted = ratio(means[TWIST] * means[TWIST], strength * means[WHOLE]);
    const real planar = positive(1 - (1 - planarity(slopes, strain)) * (1 / FLATNESS));
    const real alfvenic = up_to_one(ratio(strain, FULL_SHARE * to_speed * strength));
    front += ROTATION_GAIN * abrupt * up_to_one(twisted) * alfvenic * planar * up_to_one(excess * (1 / FULL_SHARE));
  }
  const real fast = vsqrt(to_speed * means[WHOLE] + gas.c[SOUND] * gas.c[SOUND]);
  front *= a->with_front_resistivity * vmin(front_speed(means, slopes, divergence, strength), vmin(fast, h / a->tau));
  front += a->with_front_resistivity * SHOCK_GAIN * abrupt * excess * ((real *)a->drift)[b];
  const real wanted = RESISTIVITY_GAIN * a->artificial_factor * h * (carrying_speed(a, b, gas.c[SPEED]) * excess + h * vsqrt(to_speed * noise) + front);

  const real signal = (gas.c[SOUND] + gas.c[SPEED]) * (gas.c[SOUND] + gas.c[SPEED]);
  const real jump = to_speed * h * h * strength, roughness = ratio(noise, strength);
  const real weak = outweighs(SIGNAL_WEIGHT * signal, jump);
  const real gated = wanted * outweighs(NOISE_WEIGHT * roughness * signal, jump) * weak * weak;
  const real most = ratio(MOST_HEAT * (gas.c[SOUND] * gas.c[SOUND] + h * h * strain), to_speed * strength * a->tau);
  ((real *)a->artificial_resistivity)[b] = a->with_heating_limit ? vmin(gated, most) : wanted;
  ((real *)a->smoothness)[b] = vmax((1 - shock) * positive(1 - 25 * roughness), 1 - 3 * weak);
}
