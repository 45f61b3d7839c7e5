/* Kernels over batches of nodes. a->stage holds the unknowns of a Runge-Kutta stage, and
   a->start those at the start of the step. While the limiter works, a->stage holds the low-order
   update instead, one `real` an unknown. */

/* Writes the nodes' records, and clears their sums for the pairs. */
INLINE void prepare(long b, Data a, const real *u, real checked) {
  real node[RECORD] = {0}, bounds[RECORD] = {0};
  real internal = internal_energy(u, node + V);
  node[RHO] = u[0];
  node[E] = u[ENERGY];
  /* Each stage of an isothermal gas is an adiabatic one that starts from the bath's temperature. */
  if (ISOTHERMAL) {
    internal = a->temperature / (a->gamma - 1) * u[0];
    node[E] = internal + 0.5 * dot(u + 1, node + V, COMPONENTS);
  }
  node[P] = pressure_of(a, u[0], internal);
  node[IMPEDANCE] = 1 / vsqrt(u[0] * free_volume(a, u[0]));
  node[ENTROPY] = entropy_from_log(a, vlog(internal) - log_isentrope(a, u[0]));
  store_records(a->node, b, node);
  ((real *)a->extremes)[FAULTS] += choose(inadmissible(a, u[0], internal), checked, splat(0));

  bounds[RHO_MIN] = u[0];
  bounds[MINUS_RHO_MAX] = -u[0];
  bounds[ENTROPY_MIN] = node[ENTROPY];
  bounds[MINUS_ENTROPY_MAX] = -node[ENTROPY];
  store_records(a->bounds, b, bounds);
  clear_records(a->rate, b);
  clear_records(a->exchange, b);
#if BALANCE
  clear_records(a->load, b);
#endif
#if AXISYMMETRIC
  ((real *)a->hoop)[b] = splat(0);
#endif
}

KERNEL(euler_prepare_nodes) {
  real u[UNKNOWNS];
  load_rows(a->stage, b, UNKNOWNS, u);
  prepare(b, a, u, splat(1));
}

/* The update is a convex combination while tau times this rate is at most 1. */
INLINE void note_rate(long b, Data a, real viscosity) {
#if AXISYMMETRIC
  real node[RECORD];
  load_records(a->node, b, node);
  viscosity += geometric_rate(b, a, node);
#endif
  real *largest = (real *)a->extremes + LARGEST_RATE;
  *largest = vmax(*largest, 2 * viscosity * ((real *)a->inverse_mass)[b]);
}

KERNEL(euler_step_limit_nodes) {
  real sums[RECORD];
  load_records(a->exchange, b, sums);
  note_rate(b, a, sums[VISCOSITY]);
}

/* How far the Galerkin scheme is from conserving entropy: the fraction of the low-order
   viscosity to keep (commutator), or the viscosity itself (the paper's). */
INLINE real indicator(Data a, const real *node, const real *rate, const real *bounds,
                      real viscosity) {
  const real internal = node[P] * free_volume(a, node[RHO]) * (1 / (a->gamma - 1));
  const real scale = node[RHO] * entropy_scale(a, node[ENTROPY]), per_energy = scale / internal;
  const real kinetic = 0.5 * dot(node + V, node + V, COMPONENTS);
  const real by_density = (per_energy * kinetic - scale * isentrope_slope(a, node[RHO])) * rate[0];
  const real by_the_rest = per_energy * (rate[ENERGY] - dot(node + V, rate + 1, COMPONENTS));
  const real residual = vabs(rate[AS_FIRST] + rate[AS_SECOND] + by_density + by_the_rest);
  const real rho_max = -bounds[MINUS_RHO_MAX];
  if (SCHEME == COMMUTATOR) {
    /* Against the variation over the stencil, not the size of the residual's own terms: shear
       inflates those, and Brio-Wu's compound wave then converges to another weak solution. */
    const real variation = (rho_max - bounds[RHO_MIN]) / node[RHO] + entropy_range(bounds) * node[RHO] / scale;
    return vmin(splat(1), a->with_commutator * COMMUTATOR_GAIN * ratio(residual, viscosity * scale * (variation + COMMUTATOR_FLOOR)));
  }
  /* The range of rho s, with s counted from its least value plus 1, which frees it of units. */
  return residual / vmax(rho_max * (1 + entropy_range(bounds)) - bounds[RHO_MIN], 1e-8 * node[RHO]);
}

/* What the mass matrix's correction sees of the low-order viscosity becomes a dissipation of fourth
   order. These are its shares for density and pressure, and for the velocity along and across the mesh. */
typedef struct { real thermal, along, across; } Shares;

/* Weak shocks make too little entropy for the commutator, and would ring. Vortices are left alone. */
INLINE void raise_for_sound(Data a, const real *node, const real *rate, const real *sums, mask held, Shares *shares) {
  /* In a calm gas it fades, or smooth waves would lose their order on irregular meshes. */
  const real least = LEAST_STRAIN * sums[VISCOSITY];
  const real per_strain = ratio(splat(1), vmax(sums[STRAIN], least)), calm = least * per_strain;
  const real compression = vmin(splat(1), per_strain * vabs(rate[EXPANSION]));
  /* There a pressure that alternates from node to node would stay, since no gradient sees it. On an
     irregular mesh a gradient adds to that sum, and an inflow's node has nothing else. */
  const real of_gradient = node[IMPEDANCE] * vsqrt(a->gamma * node[P] * dot(rate + 1, rate + 1, DIMENSION));
  const real unseen = positive(vabs(sums[PRESSURE]) - of_gradient);
  const real alternating = choose(held, splat(0), calm * per_strain * PRESSURE_GAIN * unseen / node[P]);
  shares->along = shares->across = vmax(shares->along, compression);
  shares->thermal = vmax(shares->thermal, vmin(splat(1), compression + alternating));
}

#if BALANCE
/* The modes that grow on a stratified gas are mostly thermal, and do not move across the mesh. */
INLINE void raise_for_stratification(const real *load, const real *sums, Shares *shares) {
  const real steepness = vmin(splat(1), ratio(load[STRATIFICATION], sums[VISCOSITY]));
  shares->thermal = vmax(shares->thermal, vmin(splat(1), STRATIFICATION_GAIN * steepness));
  shares->along = vmax(shares->along, steepness);
}

/* A gas that turns has such modes too: epicycles, and in orbit ones that grow at the rate g / c. */
INLINE void raise_for_turning(long b, Data a, const real *node, const real *sums, Shares *shares) {
  const real *gravity = (real *)a->gravity + b * COMPONENTS;
  const real buoyant = ((real *)a->orbiting)[b] * vsqrt(dot(gravity, gravity, COMPONENTS) * node[RHO] / (a->gamma * node[P]));
  const real share = ramp(ratio(ratio(((real *)a->turning)[b], ((real *)a->inverse_mass)[b]) + buoyant, sums[VISCOSITY]));
  *shares = (Shares){vmax(shares->thermal, share), vmax(shares->along, share), vmax(shares->across, share)};
}
#endif

/* All unknowns get the least share, and then each part what it has beyond that. */
INLINE void add_dissipation(Data a, const real *node, const real *sums, Shares shares, real *rate) {
  const real thermal = shares.thermal - shares.across, kinetic = shares.along - shares.across;
  const real mass = thermal * sums[0];
  EACH(k, UNKNOWNS) rate[k] += shares.across * sums[k];
  rate[0] += mass;
  rate[ENERGY] += thermal * sums[PRESSURE] * free_volume(a, node[RHO]) * (1 / (a->gamma - 1));
  EACH(k, COMPONENTS) {
    const real slip = k < DIMENSION ? kinetic * (sums[1 + k] - sums[0] * node[V + k]) : splat(0);
    rate[1 + k] += mass * node[V + k] + slip;
    rate[ENERGY] += (0.5 * mass * node[V + k] + slip) * node[V + k];
  }
}

KERNEL(euler_low_order_nodes) {
  const real inverse_mass = ((real *)a->inverse_mass)[b];
  real u[UNKNOWNS], rate[RECORD], sums[RECORD], node[RECORD], bounds[RECORD];
  load_records(a->node, b, node);
  load_rows(a->stage, b, UNKNOWNS, u);
  const real for_the_bath = ISOTHERMAL ? u[ENERGY] - node[E] : splat(0);
  if (ISOTHERMAL) u[ENERGY] = node[E];
  load_records(a->rate, b, rate);
  load_records(a->exchange, b, sums);
  note_rate(b, a, sums[VISCOSITY]);
#if BALANCE
  real load[RECORD];
  load_records(a->load, b, load);
  add_body_forces(b, a, node, load, rate);
#endif
#if AXISYMMETRIC
  const real compressed = a->tau * inverse_mass * add_geometric_sources(b, a, node, rate);
#endif
  EACH(k, UNKNOWNS) u[k] += a->tau * inverse_mass * (rate[k] + sums[k]);
  EACH(k, UNKNOWNS) ((real *)a->stage)[b * UNKNOWNS + k] = u[k];
  if (ISOTHERMAL) ((real *)a->stage)[b * UNKNOWNS + ENERGY] += for_the_bath;
  clear_records(a->exchange, b);
  if (SCHEME == FIRST_ORDER) return;

  const real neighbours = ((real *)a->neighbours)[b];
  load_records(a->bounds, b, bounds);
  const real least = ((real *)a->least_viscosity)[b] * (SCHEME == COMMUTATOR ? splat(1) : sums[VISCOSITY]);
  const real kept = vmax(least, indicator(a, node, rate, bounds, sums[VISCOSITY]));
  const real share = SCHEME == COMMUTATOR ? kept : vmin(splat(1), ratio(kept * neighbours, sums[VISCOSITY]));
  Shares shares = {share, share, share};
  if (SCHEME == COMMUTATOR && a->with_acoustic_dissipation) raise_for_sound(a, node, rate, sums, neighbours == 0, &shares);
#if BALANCE
  if (a->with_stratified_dissipation) raise_for_stratification(load, sums, &shares);
  if (a->with_stratified_dissipation && a->is_sheared) raise_for_turning(b, a, node, sums, &shares);
#endif
#if AXISYMMETRIC
  remove_hoop(b, a, node, ((real *)a->hoop)[b], sums);
#endif
#if CROSSING
  keep_along_boundary(b, a, node, sums);
#endif
  add_dissipation(a, node, sums, shares, rate);
  EACH(k, UNKNOWNS) rate[k] *= inverse_mass;
  rate[INDICATOR] = kept;
  rate[REACH] = neighbours * inverse_mass;
#if AXISYMMETRIC
  bounds[RHO_MIN] -= positive(-compressed);
  bounds[MINUS_RHO_MAX] -= positive(compressed);
#endif
  real room = splat(0);
#if CROSSING
  room = room_on_reservoir(b, a);
#endif
  set_bounds(a, node, u, room, bounds, rate + CURVATURE);
  store_records(a->rate, b, rate);
  store_records(a->bounds, b, bounds);
}

/* Adds the limited fluxes, blends with the start of the step, and prepares the next stage. */
KERNEL(euler_finish_nodes) {
  real u[UNKNOWNS], start[UNKNOWNS], sums[RECORD];
  load_rows(a->start, b, UNKNOWNS, start);
  load_records(a->exchange, b, sums);
  EACH(k, UNKNOWNS) u[k] = ((real *)a->stage)[b * UNKNOWNS + k] + sums[k] * ((real *)a->inverse_mass)[b];
#if SWIRL
  if (SCHEME != FIRST_ORDER) keep_angular_momentum(b, a, sums, u);
#endif
#if FLUX_WORK
  ((real *)a->worked)[b] = a->weight * ((real *)a->worked)[b];
#endif
  if (a->weight != 1) EACH(k, UNKNOWNS) u[k] = start[k] + a->weight * (u[k] - start[k]);
  store_rows(a->stage, b, UNKNOWNS, u);
  prepare(b, a, u, ((real *)a->neighbours)[b]);
}
