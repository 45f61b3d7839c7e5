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

/* The share by which the nodal current's square falls across the cell. */
INLINE real current_fall(Data a, long b) {
  Vector corners[CORNERS];
  gather_nodal(a, b, a->mean_current, FIRST_CURL, CURLS, corners);
  real least = square(corners[0]), most = least;
  EACH(v, CORNERS) least = vmin(least, square(corners[v])), most = vmax(most, square(corners[v]));
  return ratio(most - least, most);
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

/* The speed of a rotational discontinuity, or 0 where the cell has none. */
INLINE real rotation_speed(Data a, long b, const Vector slopes[3], real strain, real to_speed, real noise,
                           real excess, real strength) {
  if (COMPONENTS < 3) return splat(0);
  const real h = ((real *)a->size)[b], *means = (real *)a->means + MEANS * b;
  const Vector field = VECTOR(means[FIELD + k]);
  const Vector vorticity = VECTOR(slopes[(k + 2) % 3].c[(k + 1) % 3] - slopes[(k + 1) % 3].c[(k + 2) % 3]);
  const real swirl = inner(vorticity, field);
  /* In an Alfven wave current and vorticity lie partly along the field, and v changes as H does. */
  const real twisted = up_to_one(25 * ratio(means[TWIST] * means[TWIST], strength * means[WHOLE])) *
                       up_to_one(25 * ratio(swirl * swirl, strain * means[WHOLE]));
  const real moving = up_to_one(2 * ratio(strain, to_speed * strength));
  /* The noise of 3D elements passes the other tests, but it is no front. */
  const real planar = up_to_one(positive(10 * (planarity(slopes, strain) - 0.88)));
  /* An oblique wave sees the cells' diagonal, and its noise grows with the square of that. What
     expected_current leaves of it on the lowest hexahedra is as small as on an interval. */
  const real abrupt = outweighs(5e4 / (EDGE_MODES ? 1 : DIMENSION * DIMENSION) * h * h * noise, means[WHOLE]);
  /* Cells of a smooth wave's mesh are noisy too, but its current is not confined to a few. */
  const real confined = up_to_one(positive(3 * (current_fall(a, b) - 0.3)));
  /* Only the field that crosses the jump carries it. */
  real crossing = splat(0);
  EACH(c, 3) crossing += inner(field, slopes[c]) * inner(field, slopes[c]);
  const real speed = vmin(vsqrt(to_speed * ratio(crossing, strain)), h / a->tau);
  return twisted * moving * planar * abrupt * confined * up_to_one(positive(10 * (excess - 0.03))) * speed;
}

/* The artificial resistivity: h times a speed that vanishes where the current is smooth. The
   manual's method page explains its terms. It also sets how smooth the cell counts as. */
KERNEL(cell_resistivity) {
  prefetch_cells(a, b);
  const Vector gas = mean_gas(a, b);
  const real h = ((real *)a->size)[b], to_speed = a->permeability / gas.c[DENSITY];
  const real *means = (real *)a->means + MEANS * b;
  const real fast = vsqrt(to_speed * means[WHOLE] + gas.c[SOUND] * gas.c[SOUND]);
  real noise, excess, strength;
  Vector slopes[3] = {0};
  current_noise(a, b, 1e-16 * means[WHOLE] / (h * h), &noise, &excess, &strength);
  velocity_gradient(a, b, slopes);
  const real strain = square(slopes[0]) + square(slopes[1]) + square(slopes[2]);
  const real divergence = slopes[0].c[0] + slopes[1].c[1] + slopes[2].c[2], expansion = divergence * divergence;

  const real beyond_sound = vmin(fast - gas.c[SOUND], h / a->tau), gentle = 0.01 * beyond_sound / h;
  const real steep = up_to_one(ratio(strain, gentle * gentle));
  const real shock = up_to_one(ratio(expansion, strain)) * steep * steep;
  const real carried = (gas.c[SPEED] + 10 * beyond_sound * shock) * excess;
  const real rotation = rotation_speed(a, b, slopes, strain, to_speed, noise, excess, strength);
  const real speed = carried + h * vsqrt(to_speed * noise) + 35 * rotation;

  const real signal = (gas.c[SOUND] + gas.c[SPEED]) * (gas.c[SOUND] + gas.c[SPEED]);
  const real jump = to_speed * h * h * strength, roughness = ratio(noise, strength);
  const real weak = outweighs(5 * signal, jump);
  ((real *)a->smoothness)[b] = vmax((1 - shock) * positive(1 - 25 * roughness), 1 - 3 * weak);
  const real roughness_weight = 8 + 32 * outweighs(4 * signal, to_speed * means[WHOLE]);
  const real wanted = 0.035 * a->artificial_factor * h * speed * outweighs(roughness_weight * roughness * signal, jump) * weak * weak;
  /* Noise from a dense gas holds far more energy than a tenuous one beside it can take as heat. */
  const real most_heat = 0.02 * (gas.c[SOUND] * gas.c[SOUND] + h * h * strain);
  ((real *)a->artificial_resistivity)[b] = vmin(wanted, ratio(most_heat, to_speed * strength * a->tau));
}
