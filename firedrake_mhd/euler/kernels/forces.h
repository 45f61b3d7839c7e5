/* The forces on a batch of nodes: gravity, that of Coriolis, and what supports an equilibrium. */
#if BALANCE

/* Gravity with the Coriolis force. The weight is the node's own where its inertia bears it. Else,
   without a declaration, the pairs have summed it, and on a section the centrifugal force with it,
   which axis.h adds at the nodes. */
INLINE void body_force(long b, Data a, const real *node, const real *load, real *force) {
  const real mass = ratio(node[RHO], ((real *)a->inverse_mass)[b]), own = ((real *)a->orbiting)[b];
  EACH(k, COMPONENTS) {
    force[k] = node[RHO] * ((real *)a->gravity)[b * COMPONENTS + k];
    if (BALANCE == HYDROSTATIC && k < DIMENSION) force[k] = own * force[k] + (1 - own) * load[WEIGHT + k];
  }
  add_coriolis(a, mass, node + V, force);
#if SWIRL
  if (BALANCE == HYDROSTATIC) force[0] -= mass * outward_pull(a, node[V + 2], ((real *)a->curvature)[b]);
#endif
}

/* The support is a mass, a force and a heat. It takes no more than a thinner or colder gas has. */
INLINE void support_of(long b, Data a, const real *node, real *support) {
  EACH(k, UNKNOWNS) support[k] = splat(0);
  if (BALANCE != DECLARED) return;
  const real *stored = (real *)a->support + b * UNKNOWNS;
  EACH(k, COMPONENTS) support[1 + k] = stored[1 + k];
  if (!FLOWING) return;
  support[0] = stored[0] * vmin(splat(1), 2 * node[RHO] / ((real *)a->rest)[2 * b]);
  support[ENERGY] = stored[ENERGY] * vmin(splat(1), 2 * node[P] / ((real *)a->rest)[2 * b + 1]);
}

/* Adds the stages' share of the forces, and their power, to a node's rate. */
INLINE void add_body_forces(long b, Data a, const real *node, const real *load, real *rate) {
  const real staged = ((real *)a->staged)[b];
  real force[COMPONENTS], support[UNKNOWNS];
  body_force(b, a, node, load, force);
  support_of(b, a, node, support);
  EACH(k, COMPONENTS) rate[1 + k] += staged * (force[k] + support[1 + k]);
  /* A centrifugal force alone does no work. */
  const real of_gravity = a->has_gravity * staged * dot(force, node + V, COMPONENTS);
  real of_support = staged * dot(support + 1, node + V, COMPONENTS);
  if (FLOWING) {
    rate[0] += support[0];
    EACH(k, COMPONENTS) rate[1 + k] += support[0] * node[V + k];
    of_support += support[ENERGY] + 0.5 * support[0] * dot(node + V, node + V, COMPONENTS);
    ((real *)a->power)[SUPPORTED_MASS] += support[0];
  }
  rate[ENERGY] += of_gravity + of_support;
  ((real *)a->power)[OF_GRAVITY] += of_gravity;
  if (FLUX_WORK) ((real *)a->worked)[b] += a->tau * of_gravity;
  ((real *)a->power)[OF_SUPPORT] += of_support;
}
#endif
