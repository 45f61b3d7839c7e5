/* The coupling of averaged.h on parallelepipeds, with no quadrature.

   With s the reference coordinates from the centre, the curl's reference component r is linear in
   s_r alone. So it sees only the mean of E, and the slope of E along r. */

/* The means of an edge function's reference components, and their factors of s_(r+1), s_(r+2), and
   both. The same struct holds integrals against those. */
typedef struct { real mean[3], next[3], last[3], both[3]; } Modes;
/* A vector's mean, and its derivatives by s. */
typedef struct { Vector mean, slope[3]; } Linear;
/* The integrals of a current, and of its reference component r times s_r. */
typedef struct { Vector mean, slope; } Current;

#define EDGE(r, i, j) (edge_sign[r][i][j] * dofs[edge_dof[r][i][j]])
#define NEXT(r) (((r) + 1) % 3)
#define LAST(r) (((r) + 2) % 3)

INLINE Modes modes_of(const real *dofs) {
  Modes m;
  EACH(r, 3) {
    const real low = EDGE(r, 0, 1) - EDGE(r, 0, 0), high = EDGE(r, 1, 1) - EDGE(r, 1, 0);
    const real first = EDGE(r, 0, 0) + EDGE(r, 0, 1), second = EDGE(r, 1, 0) + EDGE(r, 1, 1);
    m.mean[r] = 0.25f * (first + second), m.next[r] = 0.5f * (second - first);
    m.last[r] = 0.5f * (low + high), m.both[r] = high - low;
  }
  return m;
}

INLINE void test_modes(const Modes *m, real *dofs) {
  EACH(r, 3) EACH(i, 2) EACH(j, 2) {
    const number s = 2 * i - 1, t = 2 * j - 1;
    const real sum = (0.25f * m->mean[r] + s / 2 * m->next[r]) + t * (0.5f * m->last[r] + s * m->both[r]);
    dofs[edge_dof[r][i][j]] = edge_sign[r][i][j] * sum;
  }
}

INLINE Linear field_of(const Map *g, const Modes *m) {
  Linear h;
  h.mean = combine(g->dual, VECTOR(m->mean[k]));
  EACH(r, 3) h.slope[r] = plus(times(m->last[NEXT(r)], g->dual[NEXT(r)]), times(m->next[LAST(r)], g->dual[LAST(r)]));
  return h;
}

INLINE Current current_of(const Map *g, const Modes *m) {
  const real sign = g->volume * g->inverse_determinant;
  return (Current){combine(g->column, VECTOR(sign * (m->last[LAST(k)] - m->next[NEXT(k)]))),
                   VECTOR(sign * (number)(1.0 / 12) * (m->both[LAST(k)] - m->both[NEXT(k)]))};
}

INLINE Linear velocity_of(const Vector *corners) {
  Linear v = {mean_of(corners)};
  EACH(r, 3) EACH(c, CORNERS) v.slope[r] = plus(v.slope[r], times(splat(slope[c][r]), corners[c]));
  return v;
}

/* Adds to E's mean, and to the slope along r of its reference component r. */
INLINE void add_electric(const Map *g, const Linear *h, const Linear *v, number factor, Current *e) {
  e->mean = plus(e->mean, times(splat(factor), cross(h->mean, v->mean)));
  EACH(r, 3)
    e->slope.c[r] += factor * inner(g->column[r], plus(cross(h->slope[r], v->mean), cross(h->mean, v->slope[r])));
}

/* Adds to the force on the velocity's mean and on its slopes. */
INLINE void add_force(const Map *g, const Current *j, const Linear *h, Linear *f) {
  f->mean = plus(f->mean, cross(j->mean, h->mean));
  EACH(r, 3) {
    const Vector moment = times(j->slope.c[r], g->column[r]);
    f->mean = plus(f->mean, cross(moment, h->slope[r]));
    f->slope[r] = plus(f->slope[r], cross(moment, h->mean));
  }
}

INLINE void scatter_force(Data a, long b, const Linear *f) {
  Vector corners[CORNERS];
  EACH(c, CORNERS)
    corners[c] = plus(times(splat(1.0 / CORNERS), f->mean), combine(f->slope, VECTOR(splat(slope[c][k]))));
  scatter_nodal(a, b, a->force, 0, 3, corners);
}

/* The integrals of a change of H against the modes. */
INLINE Modes mass_of(const Map *g, const Modes *m, const Linear *h) {
  Modes out;
  const real twelfth = g->volume * (number)(1.0 / 12);
  EACH(r, 3) {
    out.mean[r] = g->volume * inner(g->dual[r], h->mean);
    out.next[r] = twelfth * inner(g->dual[r], h->slope[NEXT(r)]);
    out.last[r] = twelfth * inner(g->dual[r], h->slope[LAST(r)]);
    out.both[r] = twelfth * (number)(1.0 / 12) * square(g->dual[r]) * m->both[r];
  }
  return out;
}

/* Adds tau times the integrals of E . curl(psi), and scatters the sum. */
INLINE void scatter_induction(Data a, long b, const Map *g, const Current *e, Modes out) {
  const real factor = (number)a->tau * g->volume * g->inverse_determinant;
  EACH(r, 3) {
    const real mean = factor * inner(g->column[r], e->mean), rise = factor * (number)(1.0 / 12) * e->slope.c[r];
    out.last[LAST(r)] += mean, out.next[NEXT(r)] -= mean;
    out.both[LAST(r)] += rise, out.both[NEXT(r)] -= rise;
  }
  real result[DOFS];
  test_modes(&out, result);
  scatter_field(a, b, a->result, result);
}

INLINE Modes gather_modes(Data a, long b, const number *array) {
  real dofs[DOFS];
  gather_field(a, b, array, dofs);
  return modes_of(dofs);
}

INLINE Linear gather_velocity(Data a, long b) {
  Vector corners[CORNERS];
  gather_nodal(a, b, a->velocity, 0, 3, corners);
  return velocity_of(corners);
}
