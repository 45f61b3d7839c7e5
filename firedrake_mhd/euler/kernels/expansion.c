/* Gas that expands into a far thinner one. Each step spreads a little of it over a whole cell
   without cooling it, and that heat would drive the front to several times the escape speed.
   So where a pair is steep in density and in pressure, and its thinner node has the higher
   entropy, that node gives heat back. */

/* How far that applies to a batch of pairs, from 0 to 1. */
INLINE real steep_expansion(Data a, const real *i, const real *j, const real *normal, real contrast,
                            mask first_denser) {
  /* A shock has the higher entropy on its dense side. */
  const mask hotter = choose(first_denser, j[ENTROPY] - i[ENTROPY], i[ENTROPY] - j[ENTROPY]) > 0;
  if (!any(hotter)) return splat(0);
  /* Such a front runs into the thin gas or parts from it, unlike a layer at rest or a blast's wake. */
  const real first = dot(i + V, normal, DIMENSION), second = dot(j + V, normal, DIMENSION);
  const real flow = vmax(positive(second - first), choose(first_denser, vmax(first, second), -vmin(first, second)));
  const real mach_squared = flow * flow * vmax(i[RHO] / i[P], j[RHO] / j[P]) * (1 / a->gamma);
  /* At a contact, the ratio of pressures is below the square root of that of densities. */
  const real drop = vmin(contrast, choose(first_denser, i[P], j[P]) / choose(first_denser, j[P], i[P]));
  const real acoustic = ramp(ratio(drop - contrast / drop, drop - 1));
  const real fast = ramp(mach_squared * drop * (1 / FAST_FRONT) - 1);
  const real steep = ramp((drop - 1) * (1 / STEEP_DROP) - 1);
  return choose(hotter, steep * fast * acoustic, splat(0));
}

/* The direction of c_ij - c_ji, which on the boundary too favours neither node. */
INLINE void pair_normal(long b, Data a, real *normal) {
  const real *forward = (real *)a->direction + b * (DIMENSION + 1);
  EACH(k, DIMENSION) normal[k] = forward[k];
  if (b < a->group_ends[0]) return;
  const real *backward = (real *)a->reverse + (b - a->group_ends[0]) * (DIMENSION + 1);
  EACH(k, DIMENSION) normal[k] = forward[k] * forward[DIMENSION] - backward[k] * backward[DIMENSION];
  const real length = vsqrt(dot(normal, normal, DIMENSION));
  EACH(k, DIMENSION) normal[k] = ratio(normal[k], length);
}

/* The heat that the first nodes gain. It comes out of the thinner nodes' slack, so that the
   limiter's bounds still hold. */
INLINE real returned_heat(long b, Data a, real *bounds_i, real *bounds_j, real reach_i, real reach_j) {
  const real denser = vmax(bounds_i[RHO], bounds_j[RHO]), thinner = vmin(bounds_i[RHO], bounds_j[RHO]);
  if (!a->with_heat_return || !any(denser > (1 + STEEP_DROP) * thinner)) return splat(0);
  real i[RECORD], j[RECORD], normal[DIMENSION];
  pair_normal(b, a, normal);
  gather_records(a->node, a->pairs + 2 * b * LANES, i);
  gather_records(a->node, a->pairs + (2 * b + 1) * LANES, j);
  const mask first_denser = bounds_i[RHO] > bounds_j[RHO];
  const real reach = choose(first_denser, reach_j, reach_i);
  const real share = a->with_heat_return * steep_expansion(a, i, j, normal, denser / thinner, first_denser) *
                     vmin(splat(0.5), 2 * a->tau * ((real *)a->viscosity)[b] * reach);
  const real from_i = choose(first_denser, splat(0), share * bounds_i[SLACK]);
  const real from_j = choose(first_denser, share * bounds_j[SLACK], splat(0));
  bounds_i[SLACK] -= from_i;
  bounds_j[SLACK] -= from_j;
  return ratio(from_j - from_i, reach);
}
