/* Kernels that expose the Euler solver's functions to the tests. Rows are (rho, v_x, v_y, p). */
INLINE void load_node(Data a, const double *rows, long b, real *node) {
  real row[4];
  load_rows(rows, b, 4, row);
  EACH(k, RECORD) node[k] = splat(0);
  EACH(k, 3) node[k] = row[k];
  node[P] = row[3];
  const real internal = row[3] * free_volume(a, row[0]) / (a->gamma - 1);
  node[E] = internal + 0.5 * row[0] * dot(row + 1, row + 1, 2);
  node[IMPEDANCE] = 1 / vsqrt(row[0] * free_volume(a, row[0]));
  node[ENTROPY] = entropy_from_log(a, vlog(internal) - log_isentrope(a, row[0]));
}

KERNEL(probe_wave_speed) {
  real left[RECORD], right[RECORD], normal[2] = {splat(1), splat(0)};
  load_node(a, a->first, b, left);
  load_node(a, a->second, b, right);
  ((real *)a->out)[b] = wave_speed(a, left, right, normal);
}

/* From the first state along a->flux, within the bounds that both states span. */
KERNEL(probe_limiter) {
  real node[RECORD], other[RECORD], low[UNKNOWNS], flux[UNKNOWNS], bounds[RECORD] = {0}, curvature;
  load_node(a, a->first, b, node);
  load_node(a, a->second, b, other);
  load_rows(a->flux, b, UNKNOWNS, flux);
  conserved(node, low);
  bounds[RHO_MIN] = vmin(node[RHO], other[RHO]);
  bounds[MINUS_RHO_MAX] = -vmax(node[RHO], other[RHO]);
  bounds[ENTROPY_MIN] = vmin(node[ENTROPY], other[ENTROPY]);
  bounds[MINUS_ENTROPY_MAX] = -vmax(node[ENTROPY], other[ENTROPY]);
  set_bounds(a, node, low, splat(0), bounds, &curvature);
  ((real *)a->out)[b] = largest_fraction(bounds, curvature, splat(1), flux);
}

KERNEL(probe_log) { ((real *)a->out)[b] = vlog(((real *)a->flux)[b]); }
KERNEL(probe_exp) { ((real *)a->out)[b] = vexp(((real *)a->flux)[b]); }
