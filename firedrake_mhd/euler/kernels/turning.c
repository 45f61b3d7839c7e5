/* The smooth shear of a gas that turns, which the viscosity leaves alone. a->slopes has the nodes'
   gradients of the velocity: on a section of v_theta alone, and else without their trace, so that
   eight entries do in 3D. */
#if BALANCE
#define SLOPES (COMPONENTS * DIMENSION < RECORD ? COMPONENTS * DIMENSION : RECORD)

/* Notes how fast the nodes turn, if that is part of a balance, and how far it is their orbit that
   bears their weight. `inertia` is -m rho (v . grad) v. */
INLINE void note_turning(long b, Data a, const real *node, const real *inertia) {
  const double *w = a->spin, spin = ROTATING ? __builtin_sqrt(w[0] * w[0] + w[1] * w[1] + w[2] * w[2]) : 0;
#if AXISYMMETRIC
  const real own = SWIRL ? vabs(node[V + 2]) * ((real *)a->curvature)[b] : splat(0);
#else
  real gravity[COMPONENTS], across[COMPONENTS], coriolis[COMPONENTS] = {0};
  const real speed_squared = dot(node + V, node + V, COMPONENTS), inverse_mass = ((real *)a->inverse_mass)[b];
  const real along = ratio(dot(inertia, node + V, COMPONENTS), speed_squared);
  add_coriolis(a, splat(1), node + V, coriolis);
  EACH(k, COMPONENTS) {
    gravity[k] = ((real *)a->gravity)[b * COMPONENTS + k] * inverse_mass;
    across[k] = (inertia[k] - along * node[V + k]) * inverse_mass / node[RHO];
  }
  const real squared = dot(gravity, gravity, COMPONENTS), by_bend = -ratio(dot(across, gravity, COMPONENTS), squared);
  const real borne = by_bend - ratio(dot(coriolis, gravity, COMPONENTS), squared);
  const real orbiting = (BALANCE == HYDROSTATIC || FLOWING) * a->with_balanced_shear * ramp(borne * (1 / OPPOSED_SHARE) - 1);
  ((real *)a->orbiting)[b] = orbiting;
  const real own = orbiting * ramp(vabs(by_bend)) * vsqrt(ratio(squared, speed_squared));
#endif
  ((real *)a->turning)[b] = a->with_balanced_shear * (spin + own);
}

INLINE void add_slopes(Data a, const int *nodes, const real *rise, const real *direction, real radial) {
  WEIGHTS same[RECORD] = {1, 1, 1, 1, 1, 1, 1, 1};
  real c[DIMENSION], slopes[RECORD] = {0};
  EACH(x, DIMENSION) c[x] = direction[DIMENSION] * direction[x];
  c[0] += radial;
  const real trace = dot(rise, c, DIMENSION) * (1.0 / DIMENSION);
  EACH(n, SLOPES) {
    const int k = n / DIMENSION, x = n % DIMENSION;
    if (!AXISYMMETRIC || k == 2) slopes[n] = rise[k] * c[x] - (k == x ? trace : splat(0));
  }
  const Records sums = as_records(slopes);
  add_records(a->slopes, nodes, &sums, same);
}

INLINE void all_slopes(const real *stored, real *slopes) {
  EACH(n, SLOPES) slopes[n] = stored[n];
  if (DIMENSION == 3) slopes[COMPONENTS * DIMENSION - 1] = -stored[0] - stored[4];
}
#endif

KERNEL(euler_slope_pairs) {
#if BALANCE
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  const real *direction = (real *)a->direction + b * (DIMENSION + 1);
  real i[RECORD], j[RECORD], rise[COMPONENTS], fall[COMPONENTS];
  gather_records(a->node, first, i);
  gather_records(a->node, second, j);
  EACH(k, COMPONENTS) rise[k] = j[V + k] - i[V + k], fall[k] = -rise[k];
  const real bend = pair_bend(b, a);
  add_slopes(a, first, rise, direction, -bend);
  if (b < a->group_ends[0]) add_slopes(a, second, rise, direction, bend);
  else add_slopes(a, second, fall, (real *)a->reverse + (b - a->group_ends[0]) * (DIMENSION + 1), -bend);
#endif
}

/* Shear far beyond the rate of turning is a layer or a shock. */
KERNEL(euler_slope_nodes) {
#if BALANCE
  real stored[RECORD], slopes[COMPONENTS * DIMENSION];
  load_records(a->slopes, b, stored);
  all_slopes(stored, slopes);
  const real size = vsqrt(dot(slopes, slopes, COMPONENTS * DIMENSION));
  const real factor = vmin(((real *)a->inverse_mass)[b], ratio(STEEPEST_SHEAR * ((real *)a->turning)[b], size));
  EACH(n, RECORD) stored[n] *= factor;
  store_records(a->slopes, b, stored);
#endif
}

/* Beyond the speed of sound, a pair needs its viscosity to keep the pressure positive. */
KERNEL(euler_shear_pairs) {
#if BALANCE
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  real i[RECORD], j[RECORD], slopes[COMPONENTS * DIMENSION], shear[COMPONENTS];
  gather_records(a->slopes, first, i);
  gather_records(a->slopes, second, j);
  EACH(n, RECORD) i[n] = 0.5 * (i[n] + j[n]);
  all_slopes(i, slopes);
  EACH(k, COMPONENTS) shear[k] = dot(slopes + k * DIMENSION, (real *)a->edges + b * DIMENSION, DIMENSION);
  gather_records(a->node, first, i);
  gather_records(a->node, second, j);
  const real sound_squared = a->gamma * vmin(i[P] / i[RHO], j[P] / j[RHO]);
  const real share = vsqrt(sound_squared / vmax(sound_squared, dot(shear, shear, COMPONENTS)));
  EACH(k, COMPONENTS) ((real *)a->shears)[b * COMPONENTS + k] = share * shear[k];
#endif
}
