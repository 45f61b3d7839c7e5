/* Kernels over batches of nodes that prepare the forces of forces.h, once the pairs are summed. */

/* Leaves a->rate with all that changes the gas without viscosity or body forces. */
KERNEL(euler_unforced_rate_nodes) {
#if AXISYMMETRIC
  real node[RECORD], rate[RECORD];
  load_records(a->node, b, node);
  load_records(a->rate, b, rate);
  add_geometric_sources(b, a, node, rate);
  store_records(a->rate, b, rate);
#endif
}

/* The share of the forces that acts within the stages: all where the pressure or the gas's inertia
   opposes them. In free fall a stage would take the kinetic energy out of the internal one, which a
   cold gas lacks. It also notes how fast the gas turns. */
KERNEL(euler_staged_share_nodes) {
#if BALANCE
  real node[RECORD], rate[RECORD], load[RECORD], support[UNKNOWNS];
  real force[COMPONENTS], push[COMPONENTS], inertia[COMPONENTS], net[COMPONENTS];
  load_records(a->node, b, node);
  load_records(a->rate, b, rate);
  load_records(a->load, b, load);
#if AXISYMMETRIC
  add_geometric_sources(b, a, node, rate);
#endif
  EACH(k, COMPONENTS) {
    push[k] = rate[1 + k] - rate[0] * node[V + k];
    inertia[k] = push[k] + load[GRADIENT + k];
  }
  note_turning(b, a, node, inertia);
  body_force(b, a, node, load, force);
  support_of(b, a, node, support);
  EACH(k, COMPONENTS) net[k] = force[k] + support[1 + k] + push[k];
  const real slight = 2 - ratio(vsqrt(dot(net, net, COMPONENTS)), OPPOSED_SHARE * node[P] * load[AREA]);
  const real opposed = ratio(-dot(force, push, COMPONENTS), OPPOSED_SHARE * dot(force, force, COMPONENTS)) - 1;
  const real share = BALANCE == DECLARED ? slight : SWIRL || ROTATING ? vmax(slight, opposed) : opposed;
  ((real *)a->staged)[b] = clamp(share, splat(!a->with_gravity_kick), splat(1));
#endif
}

/* The rest of the forces, for the time a->kick. It is exact, and keeps the internal energy. */
KERNEL(euler_kick_nodes) {
#if BALANCE
  const real duration = a->kick * (1 - ((real *)a->staged)[b]);
  if (!any(duration > 0)) return;
  real u[UNKNOWNS], gravity[COMPONENTS], support[COMPONENTS], of_gravity = splat(0), of_support = splat(0);
  load_rows(a->stage, b, UNKNOWNS, u);
  load_rows(a->free_gravity, b, COMPONENTS, gravity);
  if (BALANCE == DECLARED) load_rows(a->free_support, b, COMPONENTS, support);
  EACH(k, COMPONENTS) {
    const real pulled = duration * gravity[k], held = BALANCE == DECLARED ? duration * support[k] / u[0] : splat(0);
    const real gained = u[0] * (pulled + held), momentum = u[1 + k] + 0.5 * gained;
    u[1 + k] += gained;
    of_gravity += momentum * pulled;
    of_support += momentum * held;
  }
  u[ENERGY] += of_gravity + of_support;
  store_rows(a->stage, b, UNKNOWNS, u);
  const real mass = ratio(splat(1), ((real *)a->inverse_mass)[b]);
  ((real *)a->power)[OF_GRAVITY] += mass * of_gravity;
  ((real *)a->power)[OF_SUPPORT] += mass * of_support;
  if (FLUX_WORK) ((real *)a->kick_work)[b] += mass * of_gravity;
#endif
}
