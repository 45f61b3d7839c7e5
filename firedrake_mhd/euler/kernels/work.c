/* Makes gravity's work that of the mass which has really moved: see work.py. */

/* Each pair's work goes to its nodes in proportion to their densities. a->places has rows
   (potential, density), and a->carried the mass from the second node to the first. */
KERNEL(euler_work_pairs) {
  const int *first = a->pairs + 2 * b * LANES, *second = first + LANES;
  real i[2], j[2];
  gather_rows(a->places, first, 2, i);
  gather_rows(a->places, second, 2, j);
  const real fall = j[0] - i[0] - ((real *)a->given_falls)[b];
  const real per_density = ((real *)a->carried)[b] * fall / (i[1] + j[1]);
  scatter_add(a->owed, first, 1, per_density * i[1]);
  scatter_add(a->owed, second, 1, per_density * j[1]);
}

/* Scales the heat and the kinetic energy along gravity alike, so that a cold gas stays cold. */
KERNEL(euler_work_nodes) {
  real u[COMPONENTS + 2], down[COMPONENTS];
  load_rows(a->unknowns, b, COMPONENTS + 2, u);
  load_rows(a->down, b, COMPONENTS, down);
  const real push = dot(u + 1, down, COMPONENTS), along = ratio(push, dot(down, down, COMPONENTS));
  const real room = u[COMPONENTS + 1] + (push * along - dot(u + 1, u + 1, COMPONENTS)) / (2 * u[0]);
  const real growth = vmax(splat(-MOST_TAKEN), ((real *)a->owed)[b] * ((real *)a->inverse_mass)[b] / room);
  const real faster = growth / (1 + vsqrt(1 + growth));
  EACH(k, COMPONENTS) u[1 + k] += faster * along * down[k];
  u[COMPONENTS + 1] += growth * room;
  ((real *)a->owed)[b] = growth * room;
  store_rows(a->unknowns, b, COMPONENTS + 2, u);
}
