/* Axisymmetry, with the components (r, z, theta). A pair's c_ij is then the antisymmetric part of
   the integral of 2 pi r phi_i grad(phi_j). Galerkin's divergence has a->bend times e_r more, and
   his gradient as much less. Without that, the axis would be compressed at 3/4 of the true rate. */
INLINE real pair_bend(long b, Data a) {
#if AXISYMMETRIC
  return ((real *)a->bend)[b];
#else
  return splat(0);
#endif
}

#if AXISYMMETRIC

/* The rest of a pair's flux to its first node, as flux_difference gives it. */
INLINE void bent_flux(long b, Data a, const real *i, const real *j, real *out) {
  const real bend = ((real *)a->bend)[b];
  const real radial[DIMENSION + 1] = {splat(1), splat(0), bend};
  flux_difference(i, j, radial, out);
  out[1] += 2 * bend * (j[P] - i[P]);
}

/* The viscosity that covers it. */
INLINE real bent_viscosity(long b, Data a, const real *i, const real *j, real speed) {
  return ((real *)a->bend)[b] * (speed + a->gamma * vmax(vabs(i[V]), vabs(j[V])));
}

/* Sums d_ij (r_j - r_i), which is what the viscosity makes of a radial vector of the size r. */
INLINE void add_hoop(long b, Data a, real d) {
  const real outwards = d * ((real *)a->spans)[b];
  scatter_add(a->hoop, a->pairs + 2 * b * LANES, 1, outwards);
  scatter_add(a->hoop, a->pairs + (2 * b + 1) * LANES, 1, -outwards);
}

/* The Laplacian of a radial vector has the term -v_r / r^2, which the pairs' sums lack. Without it,
   their dissipation would push a uniformly expanding gas towards the axis, on any mesh. */
INLINE void remove_hoop(long b, Data a, const real *node, real outwards, real *sums) {
  const real curvature = ((real *)a->curvature)[b];
  const real hoop = choose(curvature > 0, outwards * curvature * node[RHO] * node[V], sums[1]);
  sums[1] -= hoop;
  sums[ENERGY] -= hoop * node[V];
}

/* How fast a node expands and turns, times its mass, on the scale of the sum of the d_ij. */
INLINE real geometric_rate(long b, Data a, const real *node) {
  const real expansion = a->gamma * positive(node[V]) / free_volume(a, node[RHO]);
  return ((real *)a->section)[b] * (0.5 * expansion + vabs(node[V + 2]));
}

/* Adds a ring's expansion, and the centrifugal and Coriolis forces. Returns the rate of density.
   With a->arms, the last takes just the angular momentum that Galerkin's fluxes add. */
INLINE real add_geometric_sources(long b, Data a, const real *node, real *rate) {
  const real section = ((real *)a->section)[b], outflow = section * node[RHO] * node[V];
  rate[0] -= outflow;
  EACH(k, COMPONENTS) rate[1 + k] -= outflow * node[V + k];
  const real *arms = (real *)a->arms + 3 * b, spin = node[RHO] * node[V + 2];
  rate[1] += arms[2] * spin * node[V + 2];
  rate[3] -= dot(arms, node + V, 2) * spin;
  rate[ENERGY] -= section * node[V] * (node[E] + node[P]);
  return -outflow;
}
#endif

#if SWIRL
/* The centrifugal acceleration, with the radial one of Coriolis. */
INLINE real outward_pull(Data a, real swirl, real curvature) { return swirl * (swirl * curvature - 2 * a->spin[1]); }

/* (r_j - r_i) / (r_j + r_i). A flux of momentum round the axis keeps the angular momentum if each
   of its nodes gains this share of it too. */
INLINE real pair_flare(long b, Data a) {
  const real *radii = (real *)a->radii + 2 * b;
  return ratio(radii[1] - radii[0], radii[1] + radii[0]);
}

/* Adds those gains to a node's unknowns. Gravity does the work of moving the mass that it holds in
   orbit. The rest comes from the heat, as far as the bound on the entropy allows. */
INLINE void keep_angular_momentum(long b, Data a, const real *sums, real *u) {
  real velocity[COMPONENTS], bounds[RECORD];
  const real inverse_mass = ((real *)a->inverse_mass)[b], internal = internal_energy(u, velocity);
  const real swirl = velocity[2], gain = sums[TORQUE] * inverse_mass;
  const real pull = 2 * a->spin[1] * swirl - ((real *)a->gravity)[b * COMPONENTS] * inverse_mass;
  const real work = sums[SHIFTED_MASS] * vmin(swirl * swirl, ratio(positive(pull), ((real *)a->curvature)[b]));
  const real loss = gain * (swirl + 0.5 * gain / u[0]) - work * inverse_mass;
  real share = splat(1);
  if (!ISOTHERMAL && any(loss > EXTREMUM_ROOM * internal)) {
    load_records(a->bounds, b, bounds);
    const real least = bounds[SLOPE] / isentrope_slope(a, bounds[RHO]) *
                       vexp(log_isentrope(a, u[0]) - log_isentrope(a, bounds[RHO]));
    const real room = vmax(0.5 * (internal - least), EXTREMUM_ROOM * internal);
    share = choose(loss > room, ratio(room, loss), share);
  }
  u[3] += share * gain;
  u[ENERGY] += share * work * inverse_mass;
  ((real *)a->power)[OF_GRAVITY] += share * work;
  if (FLUX_WORK) ((real *)a->worked)[b] += share * work;
}
#endif
