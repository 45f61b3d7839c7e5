/* The variations of P^T times the force and of P times the velocity, for batches of nodes.

   a->nodal is the variation of H. a->forces and a->velocities are those of the last residual, times
   the share over the size of H. */

#define WIDTH PADDED(COMPONENTS)

INLINE void vary(long b, Data a, number *array, const number *base_array, int is_force) {
  const real *direction = (real *)a->direction + b * COMPONENTS, *base = (real *)base_array + b * COMPONENTS;
  real rows[WIDTH], dual[COMPONENTS];
  load_rows(array, b, WIDTH, rows);
  EACH(k, COMPONENTS) dual[k] = metric[k] * direction[k];
  const real *left = is_force ? dual : direction, *right = is_force ? direction : dual;
  real along = ((real *)a->share)[b] * dot(right, rows, COMPONENTS);
  if (a->varies) {
    real turn[WIDTH], dual_turn[COMPONENTS];
    load_rows(a->nodal, b, WIDTH, turn);
    const real stretch = dot(dual, turn, COMPONENTS), base_along = dot(right, base, COMPONENTS);
    EACH(k, COMPONENTS) turn[k] -= stretch * direction[k], dual_turn[k] = metric[k] * turn[k];
    along += dot(is_force ? turn : dual_turn, base, COMPONENTS);
    EACH(k, COMPONENTS) rows[k] -= base_along * (is_force ? dual_turn : turn)[k];
  }
  EACH(k, COMPONENTS) rows[k] -= along * left[k];
  store_rows(array, b, WIDTH, rows);
}

KERNEL(project_force_action) { vary(b, a, a->force, a->forces, 1); }
KERNEL(project_velocity_action) { vary(b, a, a->velocity, a->velocities, 0); }
