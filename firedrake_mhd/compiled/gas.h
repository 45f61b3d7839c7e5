/* The covolume gas. Needs COMPONENTS and COVOLUME, and a->gamma and a->covolume. */
#define UNKNOWNS (COMPONENTS + 2) /* density, momentum, energy */
#define ENERGY (COMPONENTS + 1)

/* 1 - b rho */
INLINE real free_volume(Data a, real density) {
  return COVOLUME ? 1 - a->covolume * density : splat(1);
}

/* The internal energy per volume. Sets the velocity too. */
INLINE real internal_energy(const real *u, real *velocity) {
  const real specific_volume = 1 / u[0];
  EACH(k, COMPONENTS) velocity[k] = u[1 + k] * specific_volume;
  return u[ENERGY] - 0.5 * dot(u + 1, velocity, COMPONENTS);
}

INLINE real pressure_of(Data a, real density, real internal) {
  return (a->gamma - 1) * internal / free_volume(a, density);
}

/* On an isentrope the internal energy is a multiple of g = rho^gamma (1 - b rho)^(1 - gamma).
   This is log g. */
INLINE real log_isentrope(Data a, real density) {
  const real ideal = a->gamma * vlog(density);
  return COVOLUME ? ideal - (a->gamma - 1) * vlog(free_volume(a, density)) : ideal;
}

/* g' / g */
INLINE real isentrope_slope(Data a, real density) {
  return (a->gamma + (a->gamma - 1) * (1 / free_volume(a, density) - 1)) / density;
}

INLINE mask inadmissible(Data a, real density, real internal) {
  return not_positive(density) | not_positive(internal) | not_positive(free_volume(a, density));
}
