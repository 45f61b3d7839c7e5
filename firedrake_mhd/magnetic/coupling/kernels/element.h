/* Finite elements on a batch of cells, for every cell type and any number of components.

   Vectors always have three components and the Jacobian is 3 x 3, filled up with zeros and ones
   that the compiler folds away. A continuous component across the mesh is then covariant like
   the rest of H, so one Piola map serves all.

   On the section of a solid of revolution POWER is not 0. The last component of H is then its
   unknown times that power of a->radius, which is r over its largest value, and volumes are
   a->ring times a->radius as large. The curl is the mirrored one of model/geometry.py. */

#if DOFS * POINTS <= 64 || EDGE_MODES
#define EACH_POINT(q) EACH(q, POINTS)
#else
#define EACH_POINT(q) _Pragma("GCC unroll 1") for (int q = 0; q < POINTS; q++)
#endif
/* The curl's components before this one vanish. */
#define FIRST_CURL (COMPONENTS == 2 ? 2 : DIMENSION == 1)
#define CURLS (3 - FIRST_CURL)

typedef struct { real c[3]; } Vector;
#define VECTOR(expression) ({ Vector made; EACH(k, 3) made.c[k] = (expression); made; })
#define ZERO VECTOR(splat(0))

INLINE Vector plus(Vector u, Vector v) { return VECTOR(u.c[k] + v.c[k]); }
INLINE Vector minus(Vector u, Vector v) { return VECTOR(u.c[k] - v.c[k]); }
INLINE Vector times(real s, Vector v) { return VECTOR(s * v.c[k]); }
INLINE real inner(Vector u, Vector v) { return dot(u.c, v.c, 3); }
INLINE real square(Vector v) { return inner(v, v); }
INLINE Vector cross(Vector u, Vector v) {
  return VECTOR(u.c[(k + 1) % 3] * v.c[(k + 2) % 3] - u.c[(k + 2) % 3] * v.c[(k + 1) % 3]);
}

/* Components first..first+count of the vector number `n` of an array of them. */
INLINE Vector load_vector(const number *array, long n, int first, int count) {
  return VECTOR(k >= first && k < first + count ? ((real *)array)[n * count + k - first] : splat(0));
}

INLINE void store_vector(number *array, long n, int first, int count, Vector v) {
  EACH(k, count) ((real *)array)[n * count + k] = v.c[first + k];
}

INLINE Vector stored_current(Data a, long b, int q) {
  return load_vector(a->point_current, b * CURL_POINTS + q % CURL_POINTS, FIRST_CURL, CURLS);
}

INLINE void store_current(Data a, long b, int q, Vector j) {
  if (q < CURL_POINTS) store_vector(a->point_current, b * CURL_POINTS + q, FIRST_CURL, CURLS, j);
}

/* column[r] is dx / dxi_r, and dual[r] the gradient of xi_r. */
typedef struct { Vector column[3], dual[3]; real inverse_determinant, volume, across, hoop; } Map;

INLINE Map map_at(Data a, long b, int q) {
  const real *stored = (real *)a->jacobian + (b * MAP_POINTS + q % MAP_POINTS) * DIMENSION * DIMENSION;
  Map m;
  EACH(r, 3)
    m.column[r] = VECTOR(k < DIMENSION && r < DIMENSION ? stored[k * DIMENSION + r] : splat(k == r));
  EACH(r, 3) m.dual[r] = cross(m.column[(r + 1) % 3], m.column[(r + 2) % 3]);
  const real determinant = dot(m.column[0].c, m.dual[0].c, 3);
  m.inverse_determinant = 1 / determinant;
  EACH(r, 3) m.dual[r] = r < DIMENSION ? times(m.inverse_determinant, m.dual[r]) : m.column[r];
  m.volume = vabs(determinant);
#if POWER
  const real radius = ((real *)a->radius)[b * POINTS + q];
  m.volume *= (number)a->ring * radius;
  m.across = m.dual[2].c[2] = POWER > 0 ? radius : 1 / radius;
  m.hoop = splat((1 + POWER) * a->curvature);
#endif
  return m;
}

INLINE Vector combine(const Vector *basis, Vector v) {
  return VECTOR(basis[0].c[k] * v.c[0] + basis[1].c[k] * v.c[1] + basis[2].c[k] * v.c[2]);
}

INLINE Vector against(const Vector *basis, Vector v) { return VECTOR(dot(basis[k].c, v.c, 3)); }

/* Each table lists, for each component, only the basis functions that have it. */
#define EVALUATE(table, q, dofs) VECTOR(({ \
  real sum = splat(0); \
  EACH(n, table##_count[k]) sum += table[k][q][n] * dofs[table##_dof[k][n]]; \
  sum; }))
#define INTEGRATE(table, q, reference, dofs) \
  EACH(k, 3) EACH(n, table##_count[k]) dofs[table##_dof[k][n]] += table[k][q][n] * reference.c[k]

/* If everything is linear, the points are the corners, where most basis functions vanish. That
   rule integrates a product of two linear functions exactly if one of them is blended with its
   sum over the corners. With Gauss points, blending does nothing. */
#define BLENDED(value_at, q, values) ({ \
  Vector sum = ZERO; \
  if (AT_CORNERS) EACH(p, POINTS) sum = plus(sum, value_at(p, values)); \
  times(splat(AT_CORNERS ? 1.0 / (POINTS + 1) : 1), plus(sum, value_at(q, values))); })

INLINE Vector reference_field_at(int q, const real *dofs) { return EVALUATE(basis, q, dofs); }

/* On an interval Firedrake's H_x is a plain value, not a covariant one. */
INLINE Vector mapped(const Map *m, Vector reference) {
  return DIMENSION == 1 ? reference : combine(m->dual, reference);
}

INLINE Vector field_at(const Map *m, int q, const real *dofs) {
  return mapped(m, reference_field_at(q, dofs));
}

INLINE Vector blended_field_at(const Map *m, int q, const real *dofs) {
  return mapped(m, BLENDED(reference_field_at, q, dofs));
}

INLINE Vector curl_at(const Map *m, int q, const real *dofs) {
  Vector j = times(m->inverse_determinant, combine(m->column, EVALUATE(curl, q, dofs)));
  if (POWER) EACH(k, 2) j.c[k] *= m->across;
  if (POWER > 0) j.c[1] -= m->hoop * reference_field_at(q, dofs).c[2];
  return j;
}

/* Adds one point's share of the integral of f . psi. */
INLINE void test_field(const Map *m, int q, Vector f, real *dofs) {
  f = times(weight[q] * m->volume, f);
  const Vector reference = DIMENSION == 1 ? f : against(m->dual, f);
  INTEGRATE(basis, q, reference, dofs);
}

/* Adds the integral of f . curl(psi), for an f that holds the quadrature weight. */
INLINE void test_curl(const Map *m, int q, Vector f, real *dofs) {
  if (POWER > 0) {
    const Vector around = VECTOR(k < 2 ? splat(0) : -m->volume * m->hoop * f.c[1]);
    INTEGRATE(basis, q, around, dofs);
  }
  if (POWER) EACH(k, 2) f.c[k] *= m->across;
  const Vector reference = against(m->column, times(m->volume * m->inverse_determinant, f));
  INTEGRATE(curl, q, reference, dofs);
}

/* Adds one point's share of the integral of h . psi + tau E . curl(psi). Where the curls are
   constant, `sum` collects E until the last point. */
INLINE void test_induction(Data a, const Map *m, int q, Vector h, Vector electric, Vector *sum,
                           real *dofs) {
  test_field(m, q, h, dofs);
  electric = times(splat(a->tau * weight[q]), electric);
  *sum = plus(*sum, electric);
  if (CURL_POINTS > 1) test_curl(m, q, electric, dofs);
  else if (q == POINTS - 1) test_curl(m, 0, *sum, dofs);
}

INLINE Vector nodal_at(int q, const Vector *corners) {
  Vector sum = ZERO;
  EACH(v, CORNERS) sum = plus(sum, times(splat(shape[q][v]), corners[v]));
  return sum;
}

INLINE Vector mean_of(const Vector *corners) {
  Vector sum = ZERO;
  EACH(v, CORNERS) sum = plus(sum, corners[v]);
  return times(splat(1.0 / CORNERS), sum);
}

INLINE void test_nodal(const Map *m, int q, Vector f, Vector *corners) {
  EACH(v, CORNERS) corners[v] = plus(corners[v], times(weight[q] * shape[q][v] * m->volume, f));
}

/* The first PAIRED degrees of freedom lie in memory two by two, and have one index a pair. */
#define INDICES (DOFS - PAIRED / 2)
INLINE const int *dof_index(Data a, long b, int n) {
  return SHARED(a->dofs, b / PARTS * INDICES, b, n);
}

INLINE void gather_field(Data a, long b, const number *array, real *dofs) {
  EACH(n, PAIRED / 2) gather_block(array, dof_index(a, b, n), 1, 2, dofs + 2 * n);
  EACH(n, DOFS - PAIRED) dofs[PAIRED + n] = gather(array, dof_index(a, b, PAIRED / 2 + n), 1);
}

INLINE void scatter_field(Data a, long b, number *array, const real *dofs) {
  EACH(n, PAIRED / 2) scatter_add_block(array, dof_index(a, b, n), 1, 2, dofs + 2 * n);
  EACH(n, DOFS - PAIRED) scatter_add(array, dof_index(a, b, PAIRED / 2 + n), 1, dofs[PAIRED + n]);
}

INLINE void prefetch_cells(Data a, long b) {
  prefetch(a->dofs, b, INDICES, sizeof(int));
  prefetch(a->nodes, b, CORNERS, sizeof(int));
  prefetch(a->jacobian, b, MAP_POINTS * DIMENSION * DIMENSION, sizeof(number));
  prefetch(a->point_current, b, CURL_POINTS * CURLS, sizeof(number));
}

INLINE const int *corner_index(Data a, long b, int v) {
  return SHARED(a->nodes, b / PARTS * CORNERS, b, v);
}

INLINE void gather_nodal(Data a, long b, const number *array, int first, int count, Vector *corners) {
  EACH(v, CORNERS) {
    corners[v] = ZERO;
    gather_rows(array, corner_index(a, b, v), count, corners[v].c + first);
  }
}

INLINE void scatter_nodal(Data a, long b, number *array, int first, int count, const Vector *corners) {
  EACH(v, CORNERS) scatter_add_rows(array, corner_index(a, b, v), count, corners[v].c + first);
}

/* The velocity that the field sees, and the adjoint for its force. lever.py has a->lever. */
INLINE void gather_seen_velocity(Data a, long b, Vector *corners) {
  gather_nodal(a, b, a->velocity, 0, COMPONENTS, corners);
  if (POWER <= 0) return;
  real added = splat(0);
  EACH(v, CORNERS) added += ((real *)a->lever)[b * CORNERS + v] * corners[v].c[2];
  EACH(v, CORNERS) corners[v].c[2] += added;
}

INLINE void scatter_seen_force(Data a, long b, Vector *corners) {
  real whole = splat(0);
  if (POWER > 0) EACH(v, CORNERS) whole += corners[v].c[2];
  if (POWER > 0) EACH(v, CORNERS) corners[v].c[2] += ((real *)a->lever)[b * CORNERS + v] * whole;
  scatter_nodal(a, b, a->force, 0, COMPONENTS, corners);
}
