/* Gravity and declared equilibria: the part of a pair's jumps that is balanced, and so is not
   dissipated, and the weight that it bears. layouts.py has the columns of a->load. */
#if BALANCE

INLINE real clamp(real x, real lowest, real highest) { return vmin(vmax(x, lowest), highest); }

/* As a fraction, since divisions are what a pair waits for. */
typedef struct { real above, below; } Fraction;

INLINE Fraction log_mean(real x, real y) {
  const real s = (x - y) / (x + y), s2 = s * s, s4 = s2 * s2;
  const mask close = s2 < 0.01;
  const real series = (2 + s2 * (2.0 / 3) + s4 * (2.0 / 5 + s2 * (2.0 / 7))) +
                      s4 * s4 * (2.0 / 9 + s2 * (2.0 / 11) + s4 * (2.0 / 13 + s2 * (2.0 / 15)));
  if (!any(~close)) return (Fraction){x + y, series};
  return (Fraction){choose(close, x + y, x - y), choose(close, series, vlog(x / y))};
}

/* As much of a balanced jump as there is between two values. The small allowance keeps the
   dissipation linear around the balance. */
INLINE real present_part(real balanced, real first, real second) {
  const real jump = second - first, allowance = JUMP_ALLOWANCE * vmin(first, second);
  const real most = jump + clamp(jump, -allowance, allowance);
  return clamp(balanced, vmin(most, splat(0)), positive(most));
}

/* `borne` is the pressure's jump, less any that a strong field holds. */
typedef struct { real weight, pressure, borne, density; } Jumps;

INLINE Jumps balanced_jumps(long b, Data a, const real *i, const real *j) {
  Jumps jumps = {0};
  if (BALANCE == DECLARED) {
    jumps.density = ((real *)a->jumps)[3 * b];
    jumps.pressure = present_part(((real *)a->jumps)[3 * b + 1], i[P], j[P]);
    jumps.borne = clamp(((real *)a->jumps)[3 * b + 2], vmin(jumps.pressure, splat(0)), positive(jumps.pressure));
  } else {
    /* With this mean of the density, the jump is exact for every polytrope through both nodes. */
    const Fraction p = log_mean(i[P], j[P]), t = log_mean(i[P] * j[RHO], j[P] * i[RHO]);
    const real density = i[RHO] * j[RHO] * p.above * t.below / (p.below * t.above);
    real fall = ((real *)a->jumps)[2 * b], refinement = ((real *)a->jumps)[2 * b + 1];
#if SWIRL
    const real *radii = (real *)a->radii + 2 * b;
    const real rise = 0.5 * (radii[1] - radii[0]) * (outward_pull(a, i[V + 2], ratio(splat(1), radii[0])) +
                                                     outward_pull(a, j[V + 2], ratio(splat(1), radii[1])));
    /* The swirl is known only at the nodes. What it cancels of gravity has to take the same rule. */
    refinement *= positive(1 - ratio(vabs(rise), vabs(fall)));
    fall += rise;
#endif
    jumps.weight = density * (fall + refinement);
    jumps.borne = jumps.pressure = present_part(jumps.weight, i[P], j[P]);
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

INLINE void add_coriolis(Data a, real mass, const real *velocity, real *force) {
  if (ROTATING) EACH(k, COMPONENTS) {
    const int next = (k + 1) % 3, last = (k + 2) % 3;
    if (next < COMPONENTS) force[k] += 2 * a->spin[last] * mass * velocity[next];
    if (last < COMPONENTS) force[k] -= 2 * a->spin[next] * mass * velocity[last];
  }
}

/* Galerkin's fluxes turn a node's gas with its neighbours' momentum. Where that inertia bears the
   weight, gravity has to be Galerkin's too. In a thin disc, any difference is a buoyancy far beyond
   the pressure. This is what the mass matrix adds to the nodes' own force and power. */
INLINE void spread_weight(long b, Data a, const real *i, const real *j) {
  WEIGHTS gain[RECORD] = {1, 1, 1, 1, 1}, loss[RECORD] = {-1, -1, -1, -1, -1};
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  if (!any(gather(a->pull + ORBITING, first, RECORD) > 0)) return;
  real on_i[RECORD], on_j[RECORD], flux[RECORD] = {0};
  gather_records(a->pull, first, on_i);
  gather_records(a->pull, second, on_j);
  add_coriolis(a, splat(1), i + V, on_i);
  add_coriolis(a, splat(1), j + V, on_j);
  const real mass = ((real *)a->pair_mass)[b] * vmin(on_i[ORBITING], on_j[ORBITING]);
  EACH(k, COMPONENTS) flux[1 + k] = mass * (j[RHO] * on_j[k] - i[RHO] * on_i[k]);
  flux[ENERGY] = mass * (j[RHO] * dot(on_j, j + V, COMPONENTS) - i[RHO] * dot(on_i, i + V, COMPONENTS));
  const Records sums = as_records(flux);
  add_records(a->rate, first, &sums, gain);
  add_records(a->rate, second, &sums, loss);
}

/* Takes as much of a->shears as the pair has out of U_j - U_i. */
INLINE void remove_shear(long b, Data a, const real *i, const real *j, real *difference) {
  const real *shear = (real *)a->shears + b * COMPONENTS;
  if (!any(dot(shear, shear, COMPONENTS) > 0)) return;
  real jump[COMPONENTS], mean[COMPONENTS];
  EACH(k, COMPONENTS) jump[k] = j[V + k] - i[V + k], mean[k] = 0.5 * (i[V + k] + j[V + k]);
  const real size = vsqrt(dot(shear, shear, COMPONENTS)), present = positive(ratio(dot(jump, shear, COMPONENTS), size));
  const real allowance = JUMP_ALLOWANCE * vsqrt(vmin(i[P] / i[RHO], j[P] / j[RHO]));
  const real share = vmin(splat(1), ratio(present + vmin(present, allowance), size));
  const real density = share * 2 * i[RHO] * j[RHO] / (i[RHO] + j[RHO]);
  EACH(k, COMPONENTS) difference[1 + k] -= density * shear[k];
  difference[ENERGY] -= density * dot(mean, shear, COMPONENTS);
}

/* The faster of a pair's flows through c_ij, beyond those of the declared equilibrium. */
INLINE real flow_through(long b, Data a, const real *i, const real *j, const real *direction) {
  real first = dot(i + V, direction, DIMENSION), second = dot(j + V, direction, DIMENSION);
  if (FLOWING) {
    const real mean = dot((real *)a->drift + b * DIMENSION, direction, DIMENSION);
    const real half = 0.5 * dot((real *)a->shears + b * COMPONENTS, direction, DIMENSION);
    first -= mean - half, second -= mean + half;
  }
  return direction[DIMENSION] * vmax(vabs(first), vabs(second));
}

/* Takes the balanced part out of U_j - U_i and p_j - p_i, and returns that part's density. */
INLINE real remove_balanced(long b, Data a, const real *i, const real *j, const real *direction,
                            const real *reverse, real d, real *difference) {
  prefetch(a->jumps, b, BALANCE == DECLARED ? 3 : 2, sizeof(double));
  prefetch(a->departure, b, UNKNOWNS, sizeof(double));
  if (a->is_sheared) prefetch(a->shears, b, COMPONENTS, sizeof(double));
  const Jumps jumps = balanced_jumps(b, a, i, j);
  const real pressure = 0.5 * (i[P] + j[P]), density = 0.5 * (i[RHO] + j[RHO]);
  const real stratification = d * stratification_of(jumps.borne / pressure, jumps.density / density);
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  const real bend = pair_bend(b, a);
  add_load(a, first, jumps.weight, j[P] - i[P], direction, -bend, stratification);
  if (reverse) add_load(a, second, -jumps.weight, i[P] - j[P], reverse, -bend, stratification);
  else add_load(a, second, jumps.weight, j[P] - i[P], direction, bend, stratification);

  /* A flow carries the stratification along. The dissipation that is left upwinds that, with the
     work of the pressure, so that neither node is drained in proportion to the other's content. */
  real flow = flow_through(b, a, i, j, direction);
  if (reverse) flow = vmax(flow, flow_through(b, a, i, j, reverse));
  const real still = a->with_balanced_jumps * positive(1 - FLOW_GAIN * a->gamma * ratio(flow, d * free_volume(a, vmax(i[RHO], j[RHO]))));

  /* The balanced mass moves with the pair's centre of mass, or it would drag the lighter node. */
  const real mass = still * jumps.density, share = mass / (2 * density);
  const real kinetic = 0.5 * (i[RHO] * dot(i + V, i + V, COMPONENTS) + j[RHO] * dot(j + V, j + V, COMPONENTS));
  const real internal = still * jumps.pressure * free_volume(a, density) - a->covolume * pressure * mass;
  difference[PRESSURE] -= still * jumps.pressure;
  difference[0] -= mass;
  EACH(k, COMPONENTS) difference[1 + k] -= share * (i[RHO] * i[V + k] + j[RHO] * j[V + k]);
  difference[ENERGY] -= share * kinetic + internal * (1 / (a->gamma - 1));
  if (a->is_sheared) remove_shear(b, a, i, j, difference);
  if (!AXISYMMETRIC && a->is_sheared) spread_weight(b, a, i, j);
  return mass;
}
#endif
