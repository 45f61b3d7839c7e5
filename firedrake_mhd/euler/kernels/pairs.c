/* Kernels over batches of node pairs (i, j). The names are those of the paper's appendix. */

/* a->direction holds c_ij / |c_ij| and |c_ij|. On the boundary c_ji is not -c_ij: those batches
   come last, and a->reverse holds their c_ji. a->viscous holds both without the parts that
   need no viscosity, and a->inverse_share their claim on the limiter: see mirrors.py. */
#define DIRECTION (DIMENSION + 1)

/* Everything of the low-order scheme that does not depend on the time step. */
INLINE void sum_low_order(long b, Data a, const real *reverse, const real *viscous) {
  WEIGHTS to_first[RECORD] = {1, 1, 1, 1, 1, 1, 0, 1};
  WEIGHTS to_second[RECORD] = {1, 1, 1, 1, 1, 0, 1, 1};
  WEIGHTS same[RECORD] = {1, 1, 1, 1, 1, 1, 1, 1};
  WEIGHTS opposite[RECORD] = {-1, -1, -1, -1, -1, 1, 1, -1};
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  const real *direction = (real *)a->direction + b * DIRECTION;
  prefetch(a->direction, b, DIRECTION, sizeof(double));
  real i[RECORD], j[RECORD], forward[RECORD], backward[RECORD];
  gather_records(a->node, first, i);
  gather_records(a->node, second, j);

  const real *ahead = reverse ? viscous : direction, *behind = reverse ? viscous + DIRECTION : direction;
  const real speed = wave_speed(a, i, j, ahead);
  real d = speed * ahead[DIMENSION];
  if (reverse) d = vmax(d, wave_speed(a, j, i, behind) * behind[DIMENSION]);
  flux_difference(i, j, direction, forward);
  if (reverse) flux_difference(j, i, reverse, backward);
  else EACH(k, RECORD) backward[k] = forward[k];
  real bent[RECORD] = {0};
#if AXISYMMETRIC
  d += bent_viscosity(b, a, i, j, speed);
  add_hoop(b, a, d);
  bent_flux(b, a, i, j, bent);
  EACH(k, RECORD) forward[k] += bent[k], backward[k] -= bent[reverse && k == AS_FIRST ? AS_SECOND : k];
#endif
  ((real *)a->viscosity)[b] = d;

  Records sums = as_records(forward);
  add_records(a->rate, first, &sums, to_first);
  if (reverse || AXISYMMETRIC) sums = as_records(backward);
  add_records(a->rate, second, &sums, reverse ? to_first : to_second);

  real u_i[UNKNOWNS], u_j[UNKNOWNS], shear[COMPONENTS], exchange[RECORD] = {0};
  EACH(k, COMPONENTS) shear[k] = j[V + k] - i[V + k];
  conserved(i, u_i);
  conserved(j, u_j);
  EACH(k, UNKNOWNS) exchange[k] = u_j[k] - u_i[k];
  exchange[PRESSURE] = j[P] - i[P];
#if BALANCE
  const int exterior = reverse && b >= a->group_ends[1];
  const real balanced = exterior ? splat(0) : remove_balanced(b, a, i, j, direction, reverse, d, exchange);
  EACH(k, UNKNOWNS) ((real *)a->departure)[b * UNKNOWNS + k] = exchange[k];
#endif
  EACH(k, UNKNOWNS) exchange[k] *= d;
  exchange[PRESSURE] *= d;
#if CARRIES
  /* The mass flux from j to i, in the form that is antisymmetric on the boundary too. */
  const real *back = reverse ? reverse : direction;
  ((real *)a->low_flux)[b] = exchange[0] + bent[0] - j[RHO] * direction[DIMENSION] * dot(j + V, direction, DIMENSION) +
                             (reverse ? 1 : -1) * i[RHO] * back[DIMENSION] * dot(i + V, back, DIMENSION);
#endif
  exchange[VISCOSITY] = d;
  /* Which node comes first depends on the ranks, so nothing may favour either. */
  const real length = reverse ? vmax(ahead[DIMENSION], behind[DIMENSION]) : direction[DIMENSION];
  exchange[STRAIN] = vsqrt(dot(shear, shear, COMPONENTS)) * length;
  sums = as_records(exchange);
  add_records(a->exchange, first, &sums, same);
  add_records(a->exchange, second, &sums, opposite);
#if CROSSING
  if (reverse && b < a->group_ends[1]) add_along_boundary(b, a, exchange);
#endif
  if (SCHEME == FIRST_ORDER) return;

  /* The bar states' entropy is at least that of one end, so only their density counts. */
  const real mean = 0.5 * (i[RHO] + j[RHO]), bar = mean + ratio(forward[0], 2 * d);
  const real other_bar = reverse || AXISYMMETRIC ? mean + ratio(backward[0], 2 * d) : bar;
  real bounds[RECORD] = {0};
  bounds[RHO_MIN] = vmin(vmin(i[RHO], j[RHO]), vmin(bar, other_bar));
  bounds[MINUS_RHO_MAX] = -vmax(vmax(i[RHO], j[RHO]), vmax(bar, other_bar));
#if BALANCE
  /* A wall's node is an extremum of a stratified gas, and must still be free to be compressed. */
  bounds[RHO_MIN] = vmin(bounds[RHO_MIN], vmin(bar - balanced / 2, other_bar + balanced / 2));
  bounds[MINUS_RHO_MAX] = vmin(bounds[MINUS_RHO_MAX], -vmax(bar - balanced / 2, other_bar + balanced / 2));
#endif
  bounds[ENTROPY_MIN] = vmin(i[ENTROPY], j[ENTROPY]);
  bounds[MINUS_ENTROPY_MAX] = -vmax(i[ENTROPY], j[ENTROPY]);
  bounds[MINUS_SHEAR] = -dot(shear, shear, COMPONENTS);
  sums = as_records(bounds);
  min_records(a->bounds, first, &sums);
  min_records(a->bounds, second, &sums);
}

KERNEL(euler_low_order_pairs) {
  const long boundary_batch = b - a->group_ends[0];
  if (boundary_batch < 0) sum_low_order(b, a, 0, 0);
  else sum_low_order(b, a, (real *)a->reverse + boundary_batch * DIRECTION,
                     (real *)a->viscous + 2 * boundary_batch * DIRECTION);
}

/* Sums l_ij A_ij, the limited difference between the high-order and the low-order scheme. */
KERNEL(euler_limited_pairs) {
  WEIGHTS plus[RECORD] = {1, 1, 1, 1, 1, 1, 1, 1};
  WEIGHTS minus[RECORD] = {-1, -1, -1, -1, -1, 1, 1, -1};
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  real difference[UNKNOWNS], rate_i[RECORD], rate_j[RECORD];
#if BALANCE
  EACH(k, UNKNOWNS) difference[k] = ((real *)a->departure)[b * UNKNOWNS + k];
#else
  real node[RECORD], u_i[UNKNOWNS], u_j[UNKNOWNS];
  gather_records(a->node, first, node);
  conserved(node, u_i);
  gather_records(a->node, second, node);
  conserved(node, u_j);
  EACH(k, UNKNOWNS) difference[k] = u_j[k] - u_i[k];
#endif
  gather_records(a->rate, first, rate_i);
  gather_records(a->rate, second, rate_j);

  const long boundary_batch = b - a->group_ends[0];
  const real per_share = boundary_batch < 0 ? splat(1) : ((real *)a->inverse_share)[boundary_batch];
  const real reach_i = per_share * rate_i[REACH], reach_j = per_share * rate_j[REACH];
  const real low = ((real *)a->viscosity)[b], mass = ((real *)a->pair_mass)[b];
  const real high = SCHEME == COMMUTATOR ? low * 0.5 * (rate_i[INDICATOR] + rate_j[INDICATOR])
                                         : vmin(low, vmax(rate_i[INDICATOR], rate_j[INDICATOR]) / per_share);
  /* The consistent mass matrix is inverted by the first term of its Neumann series. */
  real flux[RECORD] = {0};
  EACH(k, UNKNOWNS)
    flux[k] = a->tau * ((high - low) * difference[k] - mass * (rate_j[k] - rate_i[k]));

  real bounds_i[RECORD], bounds_j[RECORD];
  gather_records(a->bounds, first, bounds_i);
  gather_records(a->bounds, second, bounds_j);
#if SWIRL
  /* With this, a rigid rotation that spins up stays rigid beside the axis. */
  const real flare = pair_flare(b, a), twist = 0.5 * a->tau * mass * flare * (rate_i[3] + rate_j[3]);
  flux[3] += twist;
  flux[ENERGY] += twist * 0.5 * (bounds_i[V + 2] + bounds_j[V + 2]);
#endif
  const real heat = returned_heat(b, a, bounds_i, bounds_j, reach_i, reach_j);
  const real fraction = vmin(largest_fraction(bounds_i, rate_i[CURVATURE], reach_i, flux),
                             largest_fraction(bounds_j, rate_j[CURVATURE], -reach_j, flux));
  EACH(k, UNKNOWNS) flux[k] *= fraction;
  flux[ENERGY] += heat;
#if SWIRL
  flux[TORQUE] = flare * (a->tau * low * difference[3] + flux[3]);
  flux[SHIFTED_MASS] = flare * (a->tau * low * difference[0] + flux[0]);
#endif
#if CARRIES
  ((real *)a->carried)[b] = a->weight * (((real *)a->carried)[b] + a->tau * ((real *)a->low_flux)[b] + flux[0]);
#endif
  const Records sums = as_records(flux);
  add_records(a->exchange, first, &sums, plus);
  add_records(a->exchange, second, &sums, minus);
}
