/* An upper bound of the speeds in the Riemann problem of two nodes, for every gamma > 1.

   Across either wave the velocity changes by at least x (p - p_Z) / sqrt(p), with
   x = sqrt((1 - b rho) / (gamma rho)). That gives a quadratic for a p# above the star pressure. */
INLINE real wave_speed(Data a, const real *left, const real *right, const real *normal) {
  const double gamma = a->gamma, steepening = (gamma + 1) / 2;
  const real v_l = dot(left + V, normal, DIMENSION), v_r = dot(right + V, normal, DIMENSION);
  const real free_l = free_volume(a, left[RHO]), free_r = free_volume(a, right[RHO]);
  const real x_l = left[IMPEDANCE] * free_l, x_r = right[IMPEDANCE] * free_r;
  const real sum = x_l + x_r, weighted = x_l * left[P] + x_r * right[P];
  const real parting = a->root_gamma * (v_r - v_l);
  const real root = vsqrt(parting * parting + 4 * sum * weighted) + vabs(parting);
  const mask apart = parting > 0;
  const real root_p = choose(apart, 2 * weighted, root) / choose(apart, root, 2 * sum);
  const real p = root_p * root_p;
  real to_left = left[IMPEDANCE] * vsqrt(gamma * left[P] + steepening * positive(p - left[P]));
  real to_right = right[IMPEDANCE] * vsqrt(gamma * right[P] + steepening * positive(p - right[P]));

  /* Beside a near vacuum p# is far too high. But no gas outruns its own escape speed. */
  if (any(vmax(x_l, x_r) > 30 * vmin(x_l, x_r))) {
    const real c_l = left[IMPEDANCE] * vsqrt(gamma * left[P]);
    const real c_r = right[IMPEDANCE] * vsqrt(gamma * right[P]);
    const real push_l = positive(v_l - v_r + 2 / (gamma - 1) * c_r * free_r);
    const real push_r = positive(v_l - v_r + 2 / (gamma - 1) * c_l * free_l);
    /* Lane by lane, so that a pair's result does not depend on its batch. */
    const mask steep = vmax(x_l, x_r) > 30 * vmin(x_l, x_r);
    to_left = choose(steep, vmin(to_left, c_l + steepening * push_l / free_l), to_left);
    to_right = choose(steep, vmin(to_right, c_r + steepening * push_r / free_r), to_right);
  }
  return vmax(to_left - v_l, to_right + v_r);
}
