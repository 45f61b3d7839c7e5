/* Sums and minima of the fluid over a batch of nodes. */

KERNEL(fluid_diagnostics) {
  const real mass = ((real *)a->lumped_mass)[b];
  real u[UNKNOWNS], velocity[COMPONENTS], *minima = (real *)a->minima;
  /* One long sum would collect more round-off than the scheme does. */
  real *sums = (real *)a->sums + b / GROUP * (MOMENTUM + COMPONENTS);
  load_rows(a->unknowns, b, UNKNOWNS, u);
  const real internal = internal_energy(u, velocity), pressure = pressure_of(a, u[0], internal);
  sums[MASS] += mass * u[0];
  sums[KINETIC] += mass * 0.5 * dot(u + 1, velocity, COMPONENTS);
  sums[INTERNAL] += mass * internal;
  sums[ENTROPY] -= mass * u[0] * (vlog(internal) - log_isentrope(a, u[0])) / (a->gamma - 1);
  EACH(k, COMPONENTS) sums[MOMENTUM + k] += mass * u[1 + k];
  minima[DENSITY] = vmin(minima[DENSITY], u[0]);
  minima[PRESSURE] = vmin(minima[PRESSURE], pressure);
}
