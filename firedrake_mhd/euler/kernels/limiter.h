/* Convex limiting: local bounds on density, and a local minimum of the specific entropy. */

/* Turns a node's minima over its pairs into what `largest_fraction` needs. The bounds give way by
   at least the share `room`. */
INLINE void set_bounds(Data a, const real *node, const real *low, real room, real *bounds, real *curvature) {
  const real rho_min = bounds[RHO_MIN], rho_max = -bounds[MINUS_RHO_MAX];
  /* Tight bounds cut off smooth extrema. Relax them by the squared relative variation over the
     stencil, which is O(h^2) in smooth flow, but hardly at all across a strong shock. */
  const real range = (rho_max - rho_min) / node[RHO];
  const real variation = range * range - bounds[MINUS_SHEAR] * node[RHO] / (a->gamma * node[P]);
  /* At the extremum itself the variation is O(h^2), and its square would be too little. */
  const real gentle = vmin(0.5 * (range + entropy_range(bounds) / entropy_scale(a, node[ENTROPY])), splat(EXTREMUM_ROOM));
  const real give = a->with_relaxed_bounds * vmin(splat(a->relaxation), BOUNDS_GAIN * variation + gentle) / (1 + variation * variation);
  /* With no room at all, a mass flux of round-off would cut off a pair's momentum and energy too,
     and round-off in the entropy would damp a very weak shear. */
  const real density_give = vmax(vmax(give, room), splat(1e-13));
  const real highest = rho_max * (1 + density_give * free_volume(a, rho_max));
  const real log_s_min = log_from_entropy(a, bounds[ENTROPY_MIN]) - density_give;

  const real internal = internal_energy(low, bounds + V);
  real least = vexp(log_s_min + log_isentrope(a, low[0]));
#if BALANCE || AXISYMMETRIC
  least = vmin(least, internal); /* With a force, the low-order update can be below the bound. */
#endif
  /* The margins keep round-off from crossing zero when the bounds are tiny. */
  const real lowest = vmax(rho_min * (1 - density_give), 1e-12 * low[0]);
  bounds[RHO] = low[0];
  bounds[ROOM_BELOW] = positive(low[0] - lowest);
  bounds[ROOM_ABOVE] = positive(highest - low[0]);
  bounds[SLACK] = positive(internal - least - 1e-14 * low[ENERGY]);
  bounds[SLOPE] = least * isentrope_slope(a, low[0]);

  /* A parabola above the isentrope, from zero density to the highest, spares the pairs a pow. */
  real bend = splat(a->gamma - 1);
  if (a->gamma > 2)
    bend *= a->gamma / 2 * vexp((a->gamma - 2) * positive(vlog(highest / low[0])));
  if (COVOLUME)
    bend *= vexp((a->gamma - 1) * vlog(free_volume(a, low[0])) -
                 (a->gamma + 1) * vlog(free_volume(a, vmax(highest, low[0]))));
  *curvature = least * bend / (low[0] * low[0]);
}

/* A fraction l in [0, 1] that keeps U_low + l P within the node's bounds, P = reach * flux. */
INLINE real largest_fraction(const real *bounds, real curvature, real reach, const real *flux) {
  const real push = reach * flux[0];
  const real room = choose(push > 0, bounds[ROOM_ABOVE], bounds[ROOM_BELOW]);
  const mask too_far = vabs(push) > room;
  real fraction = splat(1);
  if (any(too_far)) fraction = choose(too_far, ratio(room, vabs(push)), fraction);

  /* The internal energy above its bound is at least slack + l gain - l^2 loss / thinnest. */
  real kick[COMPONENTS];
  EACH(k, COMPONENTS) kick[k] = reach * flux[1 + k] - bounds[V + k] * push;
  const real *v = bounds + V;
  const real gain = reach * flux[ENERGY] - dot(v, kick, COMPONENTS) -
                    push * (0.5 * dot(v, v, COMPONENTS) + bounds[SLOPE]);
  const real thinnest = bounds[RHO] + fraction * vmin(push, splat(0));
  const real loss = 0.5 * dot(kick, kick, COMPONENTS) + thinnest * curvature * push * push;
  const mask too_cold = thinnest * (bounds[SLACK] + fraction * gain) < fraction * fraction * loss;
  if (!any(too_cold)) return fraction;

  const real bend = loss / thinnest;
  const real root = vsqrt(gain * gain + 4 * bend * bounds[SLACK]) + vabs(gain);
  const mask rising = gain > 0;
  const real zero = ratio(choose(rising, root, 2 * bounds[SLACK]), choose(rising, 2 * bend, root));
  return choose(too_cold, vmin(zero, fraction), fraction);
}
