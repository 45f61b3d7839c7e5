/* The fitted gradient of a nodal vector, and its transpose. A batch here is one node.
 * Rows of a->values have a spare fourth entry, and a->slopes is (place, direction, component). */

typedef double four __attribute__((vector_size(32), aligned(8)));

KERNEL(fitted_gradient) {
  const four *values = (four *)a->values;
  four sums[3] = {{0}};
  for (long s = a->starts[b]; s < a->starts[b + 1]; s++) {
    const four rise = values[a->columns[s]] - values[b];
    EACH(k, 3) sums[k] += (double)a->weights[3 * s + k] * rise;
  }
  EACH(k, 3) EACH(c, 3) a->slopes[9L * a->places[b] + 3 * k + c] = sums[k][c];
}

KERNEL(fitted_divergence) {
  four *values = (four *)a->values, slopes[3] = {{0}}, sum = {0};
  EACH(k, 3) EACH(c, 3) slopes[k][c] = a->slopes[9L * a->places[b] + 3 * k + c];
  for (long s = a->starts[b]; s < a->starts[b + 1]; s++) {
    four share = {0};
    EACH(k, 3) share += (double)a->weights[3 * s + k] * slopes[k];
    values[a->columns[s]] += share;
    sum += share;
  }
  values[b] -= sum;
}
