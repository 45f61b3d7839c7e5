/* The cell integrals of forms.py and their derivatives. a->increment is the change of H over the
   step, or a variation of it. The residual's kernels keep the midpoint values for the Jacobian's. */

INLINE Vector midpoint_field(Data a, long b, int q) {
  return load_vector(a->point_field, b * POINTS + q, 0, COMPONENTS);
}

INLINE Vector midpoint_current(Data a, long b, int q) {
  return load_vector(a->point_current, b * CURL_POINTS + q % CURL_POINTS, FIRST_CURL, CURLS);
}

INLINE void prefetch_cells(Data a, long b) {
  prefetch(a->dofs, b, INDICES, sizeof(int));
  prefetch(a->nodes, b, CORNERS, sizeof(int));
  prefetch(a->jacobian, b, MAP_POINTS * DIMENSION * DIMENSION, sizeof(double));
  prefetch(a->point_field, b, POINTS * COMPONENTS, sizeof(double));
  prefetch(a->point_current, b, CURL_POINTS * CURLS, sizeof(double));
}

/* The integral of (j x H) phi_i, or its derivative times 2. */
INLINE void lorentz(long b, Data a, int derivative) {
  real old[DOFS], change[DOFS];
  Vector force[CORNERS] = {0};
  prefetch_cells(a, b);
  if (!derivative) gather_field(a, b, a->field, old);
  gather_field(a, b, a->increment, change);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    Vector h = field_at(&m, q, change), j = curl_at(&m, q % CURL_POINTS, change);
    if (derivative) {
      const Vector f = plus(cross(j, midpoint_field(a, b, q)), cross(midpoint_current(a, b, q), h));
      test_nodal(&m, q, f, force);
      continue;
    }
    /* The curls are taken apart, so that a huge field does not round a small change's away. */
    h = plus(field_at(&m, q, old), times(splat(0.5), h));
    j = plus(curl_at(&m, q % CURL_POINTS, old), times(splat(0.5), j));
    store_vector(a->point_field, b * POINTS + q, 0, COMPONENTS, h);
    if (q < CURL_POINTS) store_vector(a->point_current, b * CURL_POINTS + q, FIRST_CURL, CURLS, j);
    test_nodal(&m, q, cross(j, h), force);
  }
  scatter_nodal(a, b, a->force, 0, COMPONENTS, force);
}

/* The integral of increment . psi + tau E . curl(psi), or its derivative. a->velocity is the
   midpoint velocity, or its variation. */
INLINE void induction(long b, Data a, int derivative) {
  const real resistivity = ((real *)a->resistivity)[b];
  real change[DOFS], result[DOFS] = {0};
  Vector velocity[CORNERS], mean_electric = ZERO;
  prefetch_cells(a, b);
  prefetch(a->point_velocity, b, POINTS * COMPONENTS, sizeof(double));
  prefetch(a->resistivity, b, 1, sizeof(double));
  gather_field(a, b, a->increment, change);
  gather_nodal(a, b, a->velocity, 0, COMPONENTS, velocity);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const Vector h = field_at(&m, q, change), v = nodal_at(q, velocity);
    Vector electric = cross(midpoint_field(a, b, q), v);
    if (derivative) {
      const Vector flow = load_vector(a->point_velocity, b * POINTS + q, 0, COMPONENTS);
      const Vector ohmic = times(resistivity, curl_at(&m, q % CURL_POINTS, change));
      electric = plus(electric, times(splat(0.5), plus(cross(h, flow), ohmic)));
    } else {
      store_vector(a->point_velocity, b * POINTS + q, 0, COMPONENTS, v);
      electric = plus(electric, times(resistivity, midpoint_current(a, b, q)));
    }
    test_field(&m, q, h, result);
    electric = times(splat(a->tau * weight[q]), electric);
    if (CURL_POINTS > 1) test_curl(&m, q, electric, result);
    else mean_electric = plus(mean_electric, electric);
  }
  if (CURL_POINTS == 1) {
    const Map m = map_at(a, b, 0);
    test_curl(&m, 0, mean_electric, result);
  }
  scatter_field(a, b, a->result, result);
}

KERNEL(lorentz_force) { lorentz(*batch, a, 0); }
KERNEL(lorentz_force_action) { lorentz(*batch, a, 1); }
KERNEL(induction_residual) { induction(*batch, a, 0); }
KERNEL(induction_action) { induction(*batch, a, 1); }

/* The integral of eta |j|^2 phi_i: what the induction equation takes from the field's energy. */
KERNEL(joule_heat) {
  const long b = *batch;
  Vector heat[CORNERS] = {0};
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    const real power = ((real *)a->resistivity)[b] * square(midpoint_current(a, b, q));
    test_nodal(&m, q, VECTOR(k ? splat(0) : power), heat);
  }
  scatter_nodal(a, b, a->heat, 0, 1, heat);
}

KERNEL(mass_diagonal) {
  real diagonal[DOFS] = {0};
  _Pragma("GCC unroll 1") for (int n = 0; n < DOFS; n++) {
    real unit[DOFS] = {0};
    unit[n] = splat(1);
    EACH_POINT(q) {
      const Map m = map_at(a, *batch, q);
      diagonal[n] += weight[q] * m.volume * square(field_at(&m, q, unit));
    }
  }
  scatter_field(a, *batch, a->result, diagonal);
}
