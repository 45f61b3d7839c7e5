/* derivatives.c for the lowest element on hexahedra of any shape.

   Memory is dearer than arithmetic here, so the cell's shape and its field are stored as polynomials.
   They take the start of the points' arrays. Gauss's points are numbered as their nearest corners. */

/* The derivatives of x by s, at the centre: the first ones, by the two other than s_r, and by all. */
typedef struct { Vector first[3], mixed[3], all; } Shape;
typedef struct { Modes field; Vector mean_field, mean_velocity; } Base;
/* The cofactors are the determinant times the gradients of s. */
typedef struct { Vector column[3], cofactor[3]; real determinant; } Point;

#define GAUSS 0.28867513459481288
#define S(q, r) ((number)(slope[q][r] > 0 ? GAUSS : -GAUSS))

INLINE Vector column_at(const Shape *x, int q, int r) {
  const number s = S(q, NEXT(r)), t = S(q, LAST(r));
  return VECTOR((x->first[r].c[k] + s * x->mixed[LAST(r)].c[k]) + t * (x->mixed[NEXT(r)].c[k] + s * x->all.c[k]));
}

INLINE Point point_at(const Shape *x, int q) {
  Point p;
  EACH(r, 3) p.column[r] = column_at(x, q, r);
  EACH(r, 3) p.cofactor[r] = cross(p.column[NEXT(r)], p.column[LAST(r)]);
  p.determinant = inner(p.column[0], p.cofactor[0]);
  return p;
}

/* These two are the field and the current times the determinant. */
INLINE Vector field_density(const Point *p, int q, const Modes *m) {
  return combine(p->cofactor, VECTOR((m->mean[k] + S(q, NEXT(k)) * m->next[k]) +
                                     S(q, LAST(k)) * (m->last[k] + S(q, NEXT(k)) * m->both[k])));
}

INLINE Vector current_density(const Vector *columns, int q, const Modes *m) {
  return combine(columns, VECTOR((m->last[LAST(k)] - m->next[NEXT(k)]) +
                                 S(q, k) * (m->both[LAST(k)] - m->both[NEXT(k)])));
}

/* Takes values at the corners to those at the points. It is its own transpose. */
INLINE void draw_in(Vector *values) {
  EACH(axis, 3) EACH(low, CORNERS) if (!(low >> axis & 1)) {
    const int high = low | 1 << axis;
    const Vector shift = times(splat(0.5 - GAUSS), minus(values[high], values[low]));
    values[low] = plus(values[low], shift), values[high] = minus(values[high], shift);
  }
}

INLINE real weight_of(real determinant) { return choose(determinant > 0, splat(0.125), splat(-0.125)); }

KERNEL(midpoint_values) {
  Shape x = {0};
  EACH(q, POINTS) {
    const Map m = map_at(a, b, q);
    EACH(r, 3) {
      x.first[r] = plus(x.first[r], times(splat(0.125), m.column[r]));
      x.mixed[LAST(r)] = plus(x.mixed[LAST(r)], times(splat(1.5 * offset[q][NEXT(r)]), m.column[r]));
    }
    x.all = plus(x.all, times(splat(18 * offset[q][1] * offset[q][2]), m.column[0]));
  }
  Base base = {gather_modes(a, b, a->increment)};
  Vector v[CORNERS];
  gather_nodal(a, b, a->velocity, 0, 3, v);
  draw_in(v);
  real whole = splat(0);
  EACH(q, POINTS) {
    const Point p = point_at(&x, q);
    base.mean_field = plus(base.mean_field, field_density(&p, q, &base.field));
    base.mean_velocity = plus(base.mean_velocity, times(p.determinant, v[q]));
    whole += p.determinant;
  }
  base.mean_field = times(1 / whole, base.mean_field), base.mean_velocity = times(1 / whole, base.mean_velocity);
  ((Shape *)a->point_current)[b] = x;
  ((Base *)a->point_field)[b] = base;
  EACH(q, POINTS) ((Vector *)a->point_velocity)[b * POINTS + q] = minus(v[q], base.mean_velocity);
}

INLINE void prefetch_warped(Data a, long b) {
  prefetch(a->dofs, b, INDICES, sizeof(int));
  prefetch(a->nodes, b, CORNERS, sizeof(int));
  prefetch(a->point_current, b, sizeof(Shape) / sizeof(real), sizeof(number));
  prefetch(a->point_field, b, sizeof(Base) / sizeof(real), sizeof(number));
}

KERNEL(lorentz_force_action) {
  prefetch_warped(a, b);
  const Shape *x = (Shape *)a->point_current + b;
  const Base *base = (Base *)a->point_field + b;
  const Modes change = gather_modes(a, b, a->increment);
  Vector force[POINTS], current[POINTS], mean = ZERO, rest = ZERO, all_current = ZERO;
  real determinants[POINTS], whole = splat(0);
  EACH(q, POINTS) {
    const Point p = point_at(x, q);
    const Vector h = field_density(&p, q, &change), j = current_density(p.column, q, &change);
    current[q] = current_density(p.column, q, &base->field);
    force[q] = cross(j, base->mean_field);
    const Vector exact = plus(cross(j, field_density(&p, q, &base->field)), cross(current[q], h));
    rest = plus(rest, minus(times(1 / p.determinant, exact), force[q]));
    mean = plus(mean, h), all_current = plus(all_current, current[q]);
    whole += determinants[q] = p.determinant;
  }
  mean = times(1 / whole, mean);
  rest = times(1 / whole, minus(rest, cross(all_current, mean)));
  EACH(q, POINTS)
    force[q] = times(weight_of(whole), plus(plus(force[q], cross(current[q], mean)), times(determinants[q], rest)));
  draw_in(force);
  scatter_nodal(a, b, a->force, 0, 3, force);
}

KERNEL(induction_action) {
  prefetch_warped(a, b);
  prefetch(a->point_velocity, b, 3 * POINTS, sizeof(number));
  const Shape *x = (Shape *)a->point_current + b;
  const Base *base = (Base *)a->point_field + b;
  const real resistivity = 0.5f * ((real *)a->resistivity)[b];
  const Modes change = gather_modes(a, b, a->increment);
  const Vector half_flow = times(splat(0.5), base->mean_velocity);
  Vector v[POINTS], departure[POINTS], electric[POINTS], mean_v = ZERO, mean_h = ZERO;
  gather_nodal(a, b, a->velocity, 0, 3, v);
  draw_in(v);
  real whole = splat(0);
  Modes out = {0};
  EACH(q, POINTS) {
    const Point p = point_at(x, q);
    const real inverse = 1 / p.determinant;
    const Vector density = field_density(&p, q, &change), h = times(inverse, density);
    departure[q] = minus(times(inverse, field_density(&p, q, &base->field)), base->mean_field);
    electric[q] = plus(plus(cross(h, half_flow), cross(base->mean_field, v[q])),
                       times(resistivity * inverse, current_density(p.column, q, &change)));
    mean_h = plus(mean_h, density), mean_v = plus(mean_v, times(p.determinant, v[q]));
    whole += p.determinant;
    EACH(r, 3) {
      const real along = inner(p.cofactor[r], h);
      out.mean[r] += along, out.both[r] += S(q, NEXT(r)) * S(q, LAST(r)) * along;
      out.next[r] += S(q, NEXT(r)) * along, out.last[r] += S(q, LAST(r)) * along;
    }
  }
  mean_v = times(1 / whole, mean_v), mean_h = times(0.5f / whole, mean_h);
  Current tested = {0};
  EACH(q, POINTS) {
    const Vector carried = cross(mean_h, ((Vector *)a->point_velocity)[b * POINTS + q]);
    const Vector e = plus(plus(electric[q], cross(departure[q], mean_v)), carried);
    EACH(r, 3) {
      const real along = inner(column_at(x, q, r), e);
      tested.mean.c[r] += along, tested.slope.c[r] += S(q, r) * along;
    }
  }
  EACH(r, 3) {
    const real mean = (number)a->tau * tested.mean.c[r], rise = (number)a->tau * tested.slope.c[r];
    out.last[LAST(r)] += mean, out.next[NEXT(r)] -= mean;
    out.both[LAST(r)] += rise, out.both[NEXT(r)] -= rise;
  }
  real result[DOFS];
  test_modes(&out, result);
  EACH(n, DOFS) result[n] *= weight_of(whole);
  scatter_field(a, b, a->result, result);
}
