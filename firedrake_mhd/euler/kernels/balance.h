/* Gravity and declared equilibria: the part of a pair's jumps that is balanced, and so is not
   dissipated, and the force that balances it. layouts.py has the columns of a->load. */
#if BALANCE

INLINE real clamp(real x, real lowest, real highest) { return vmin(vmax(x, lowest), highest); }

INLINE real log_mean(real x, real y) {
  const real s = (x - y) / (x + y), s2 = s * s;
  const mask close = s2 < 1e-4;
  const real series = 2 + s2 * (2.0 / 3 + s2 * (2.0 / 5 + s2 * (2.0 / 7)));
  if (!any(~close)) return (x + y) / series;
  return choose(close, x + y, x - y) / choose(close, series, vlog(x / y));
}

/* As much of a balanced jump as there is between two values. The small allowance keeps the
   dissipation linear around the balance. */
INLINE real present_part(real balanced, real first, real second) {
  const real jump = second - first, allowance = JUMP_ALLOWANCE * vmin(first, second);
  const real most = jump + clamp(jump, -allowance, allowance);
  return clamp(balanced, vmin(most, splat(0)), positive(most));
}

typedef struct { real weight, pressure, density; } Jumps;

INLINE Jumps balanced_jumps(long b, Data a, const real *i, const real *j) {
  Jumps jumps = {0};
  if (BALANCE == DECLARED) {
    jumps.density = ((real *)a->jumps)[2 * b];
    jumps.pressure = present_part(((real *)a->jumps)[2 * b + 1], i[P], j[P]);
  } else {
    /* With this mean of the density, the jump is exact for every polytrope through both nodes. */
    const real density = log_mean(i[P], j[P]) / log_mean(i[P] / i[RHO], j[P] / j[RHO]);
    jumps.weight = density * ((real *)a->jumps)[b];
    jumps.pressure = present_part(jumps.weight, i[P], j[P]);
    /* Any profile of entropy can rest. One much steeper than the pressure's is a contact. */
    const real per_pressure = 2 * density / (i[P] + j[P]), adiabatic = per_pressure * (1 / a->gamma);
    const real entropic = j[RHO] - i[RHO] - adiabatic * (j[P] - i[P]);
    const real steepest = STEEPEST_ENTROPY * per_pressure * vabs(jumps.pressure);
    jumps.density = adiabatic * jumps.pressure + clamp(entropic, -steepest, steepest);
  }
  jumps.density = present_part(jumps.density, i[RHO], j[RHO]);
  return jumps;
}

/* Central differences on a stratified gas have growing modes at the scale of the cells. This is
   their rate in units of c / h, from a pair's relative jumps: that of the acoustic cut-off, or of
   the buoyancy frequency. */
INLINE real stratification_of(real pressure, real density) {
  return vsqrt(vmax(pressure * pressure, pressure * density));
}

/* `radial` is what axis.h adds to the gradient's c_ij. */
INLINE void add_load(Data a, const int *nodes, real weight, real jump, const real *direction, real radial,
                     real stratification) {
  WEIGHTS same[RECORD] = {1, 1, 1, 1, 1, 1, 1, 1};
  real load[RECORD] = {0};
  EACH(k, DIMENSION) {
    load[WEIGHT + k] = weight * direction[DIMENSION] * direction[k];
    load[GRADIENT + k] = jump * direction[DIMENSION] * direction[k];
  }
  if (AXISYMMETRIC) load[WEIGHT] += weight * radial, load[GRADIENT] += jump * radial;
  load[AREA] = direction[DIMENSION];
  load[STRATIFICATION] = stratification;
  const Records sums = as_records(load);
  add_records(a->load, nodes, &sums, same);
}

/* Takes the balanced part out of U_j - U_i and p_j - p_i, and returns that part's density. */
INLINE real remove_balanced(long b, Data a, const real *i, const real *j, const real *direction,
                            const real *reverse, real d, real *difference) {
  const Jumps jumps = balanced_jumps(b, a, i, j);
  const real pressure = 0.5 * (i[P] + j[P]), density = 0.5 * (i[RHO] + j[RHO]);
  const real stratification = d * stratification_of(jumps.pressure / pressure, jumps.density / density);
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  real bend = splat(0);
#if AXISYMMETRIC
  bend = ((real *)a->bend)[b];
#endif
  add_load(a, first, jumps.weight, j[P] - i[P], direction, -bend, stratification);
  if (reverse) add_load(a, second, -jumps.weight, i[P] - j[P], reverse, -bend, stratification);
  else add_load(a, second, jumps.weight, j[P] - i[P], direction, bend, stratification);

  /* A flow carries the stratification along. The dissipation that is left upwinds that, with the
     work of the pressure, so that neither node is drained in proportion to the other's content. */
  real flow = direction[DIMENSION] * vmax(vabs(dot(i + V, direction, DIMENSION)), vabs(dot(j + V, direction, DIMENSION)));
  if (reverse)
    flow = vmax(flow, reverse[DIMENSION] * vmax(vabs(dot(i + V, reverse, DIMENSION)), vabs(dot(j + V, reverse, DIMENSION))));
  const real still = a->with_balanced_jumps * positive(1 - FLOW_GAIN * a->gamma * ratio(flow, d * free_volume(a, vmax(i[RHO], j[RHO]))));

  /* The balanced mass moves with the pair's centre of mass, or it would drag the lighter node. */
  const real mass = still * jumps.density, share = mass / (2 * density);
  const real kinetic = 0.5 * (i[RHO] * dot(i + V, i + V, COMPONENTS) + j[RHO] * dot(j + V, j + V, COMPONENTS));
  const real internal = still * jumps.pressure * free_volume(a, density) - a->covolume * pressure * mass;
  difference[PRESSURE] -= still * jumps.pressure;
  difference[0] -= mass;
  EACH(k, COMPONENTS) difference[1 + k] -= share * (i[RHO] * i[V + k] + j[RHO] * j[V + k]);
  difference[ENERGY] -= share * kinetic + internal * (1 / (a->gamma - 1));
  return mass;
}

/* Gravity's force on a batch of nodes, and the one that supports the declared equilibrium. */
INLINE void body_forces(long b, Data a, real density, const real *load, real *gravity, real *support) {
  EACH(k, COMPONENTS) {
    const int paired = BALANCE == HYDROSTATIC && k < DIMENSION;
    gravity[k] = paired ? load[WEIGHT + k] : density * ((real *)a->gravity)[b * COMPONENTS + k];
    support[k] = BALANCE == DECLARED ? ((real *)a->support)[b * COMPONENTS + k] : splat(0);
  }
}

/* Adds the stages' share of those forces, and their power, to a node's rate. */
INLINE void add_body_forces(long b, Data a, const real *node, const real *load, real *rate) {
  const real staged = ((real *)a->staged)[b];
  real gravity[COMPONENTS], support[COMPONENTS];
  body_forces(b, a, node[RHO], load, gravity, support);
  EACH(k, COMPONENTS) rate[1 + k] += staged * (gravity[k] + support[k]);
  const real of_gravity = staged * dot(gravity, node + V, COMPONENTS);
  const real of_support = staged * dot(support, node + V, COMPONENTS);
  rate[ENERGY] += of_gravity + of_support;
  ((real *)a->power)[OF_GRAVITY] += of_gravity;
  ((real *)a->power)[OF_SUPPORT] += of_support;
}
#endif
