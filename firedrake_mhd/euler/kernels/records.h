/* What the kernels pass to each other, one record of each kind a node. */

/* a->node. IMPEDANCE is 1 / sqrt(rho (1 - b rho)); ENTROPY rises with the specific entropy. */
enum { RHO, V, P = 4, E, IMPEDANCE, ENTROPY };

/* a->rate, as sums over pairs: -sum (f_j - f_i) c_ij, then the entropy flux's part of the
   commutator, from the pairs in which the node comes first and second, and
   sum (v_j - v_i) . c_ij. */
enum { AS_FIRST = 5, AS_SECOND, EXPANSION };
/* a->rate, after the low-order update: dU/dt, the viscosity indicator, and for the limiter
   1 / (lambda_i m_i) and the curvature of the isentrope. */
enum { INDICATOR = 5, REACH, CURVATURE };

/* a->exchange: sum d_ij (U_j - U_i), sum d_ij, sum |v_j - v_i| |c_ij|, and
   sum d_ij (p_j - p_i). Later, the sum of the limited A_ij. */
enum { VISCOSITY = 5, STRAIN, PRESSURE };
/* a->along has the same for some pairs, with sum d_ij (r_j - r_i) in place of sum d_ij. */
enum { HOOP = VISCOSITY };
/* With the A_ij, the sums of the pairs' fluxes of swirl and of mass, times their flare. */
enum { TORQUE = 5, SHIFTED_MASS };

/* a->bounds, as minima over pairs. */
enum { RHO_MIN, MINUS_RHO_MAX, ENTROPY_MIN, MINUS_ENTROPY_MAX, MINUS_SHEAR };
/* a->bounds, after the low-order update: its density and velocity, how far density may fall and
   rise, how far internal energy may fall, and the slope of the isentrope that bounds it. */
enum { ROOM_BELOW = 4, ROOM_ABOVE, SLACK, SLOPE };

INLINE real ramp(real x) { return vmin(splat(1), positive(x)); }

INLINE real entropy_range(const real *bounds) { return -bounds[MINUS_ENTROPY_MAX] - bounds[ENTROPY_MIN]; }

INLINE void conserved(const real *node, real *u) {
  u[0] = node[RHO];
  EACH(k, COMPONENTS) u[1 + k] = node[RHO] * node[V + k];
  u[ENERGY] = node[E];
}

/* ENTROPY from the logarithm of the paper's s-tilde, and back. The commutator needs Harten's
   entropy, and the paper's viscosity the physical one. */
INLINE real entropy_from_log(Data a, real log_s) {
  return SCHEME == COMMUTATOR ? vexp(log_s * (1 / (a->gamma + 1))) : log_s * (1 / (a->gamma - 1));
}

INLINE real log_from_entropy(Data a, real entropy) {
  return SCHEME == COMMUTATOR ? (a->gamma + 1) * vlog(entropy) : (a->gamma - 1) * entropy;
}

/* d ENTROPY / d log s-tilde */
INLINE real entropy_scale(Data a, real entropy) {
  return SCHEME == COMMUTATOR ? entropy * (1 / (a->gamma + 1)) : splat(1 / (a->gamma - 1));
}
