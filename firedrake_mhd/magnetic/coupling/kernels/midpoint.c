/* The state at which the derivatives are taken. */

INLINE Vector stored_at(const number *array, long b, int q) {
  return load_vector(array, b * POINTS + q, 0, COMPONENTS);
}

/* Stores what the derivatives need. For this one, the two arrays hold the midpoint's H and v. */
KERNEL(midpoint_values) {
  real field[DOFS];
  Vector velocity[CORNERS];
  prefetch_cells(a, b);
  gather_field(a, b, a->increment, field);
  gather_seen_velocity(a, b, velocity);
  EACH_POINT(q) {
    const Map m = map_at(a, b, q);
    store_vector(a->point_field, b * POINTS + q, 0, COMPONENTS, blended_field_at(&m, q, field));
    store_vector(a->point_velocity, b * POINTS + q, 0, COMPONENTS, nodal_at(q, velocity));
    store_current(a, b, q, curl_at(&m, q % CURL_POINTS, field));
  }
}
