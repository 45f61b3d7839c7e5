/* Adds each tetrahedron's share to the pixels that it covers. The first two coordinates count
   pixels, whose rays are at the whole numbers, and the third rises towards the observer. */
#define FAR 1e200

INLINE double larger(double x, double y) { return x > y ? x : y; }
INLINE double smaller(double x, double y) { return x < y ? x : y; }

/* With `is_screen`, the values are 0 on an opaque face, whose height goes into a->hidden. */
INLINE void cast(Data a, double x[4][3], const double *values, int is_screen) {
  double lowest[2], highest[2];
  EACH(k, 2) {
    lowest[k] = __builtin_ceil(larger(0, smaller(smaller(x[0][k], x[1][k]), smaller(x[2][k], x[3][k]))));
    highest[k] = __builtin_floor(smaller((k ? a->rows : a->columns) - 1, larger(larger(x[0][k], x[1][k]), larger(x[2][k], x[3][k]))));
    if (lowest[k] > highest[k]) return;
  }
  /* The barycentric coordinates and the values, as slopes and as values at the first corner. */
  double edges[3][3], slopes[4][4] = {{0, 0, 0, 1}}, f[4] = {0, 0, 0, values[0]}, size = 0;
  EACH(v, 3) EACH(k, 3) edges[v][k] = x[v + 1][k] - x[0][k];
  EACH(v, 3) EACH(k, 3)
    slopes[v + 1][k] = edges[(v + 1) % 3][(k + 1) % 3] * edges[(v + 2) % 3][(k + 2) % 3] -
                       edges[(v + 1) % 3][(k + 2) % 3] * edges[(v + 2) % 3][(k + 1) % 3];
  const double volume = edges[0][0] * slopes[1][0] + edges[0][1] * slopes[1][1] + edges[0][2] * slopes[1][2];
  EACH(v, 3) size += __builtin_fabs(edges[v][2]) * __builtin_fabs(slopes[v + 1][2]);
  if (__builtin_fabs(volume) <= 1e-11 * size) return; /* A wedge has such on the axis. */
  EACH(v, 3) EACH(k, 3) {
    slopes[v + 1][k] /= volume;
    slopes[0][k] -= slopes[v + 1][k];
    f[k] += (values[v + 1] - values[0]) * slopes[v + 1][k];
  }
  /* Each face bounds the heights from below or from above. One along the rays does so far away. */
  double face[4][3], below[4], above[4];
  EACH(v, 4) {
    const double rise = __builtin_fabs(slopes[v][2]) > 1e-40 ? slopes[v][2] : 1e-40;
    face[v][0] = -slopes[v][0] / rise, face[v][1] = -slopes[v][1] / rise, face[v][2] = -slopes[v][3] / rise;
    below[v] = rise > 0 ? FAR : -FAR, above[v] = rise > 0 ? FAR : -FAR;
  }
  for (int column = lowest[0]; column <= (int)highest[0]; column++) {
    const long start = column * (long)a->rows;
    double *restrict image = a->image + start, *restrict hidden = a->hidden + start;
    const double p = column - x[0][0];
    for (int row = lowest[1]; row <= (int)highest[1]; row++) {
      const double q = row - x[0][1], level = f[3] + f[0] * p + f[1] * q;
      double from = is_screen ? -FAR : hidden[row] - x[0][2], to = FAR;
      EACH(v, 4) {
        const double height = face[v][2] + face[v][0] * p + face[v][1] * q;
        from = larger(from, smaller(height, below[v])), to = smaller(to, larger(height, above[v]));
      }
      if (!is_screen) image[row] += to > from ? (to - from) * (level + f[2] * 0.5 * (from + to)) : 0;
      else if (to > from && level + f[2] * to < 1e-9) hidden[row] = larger(hidden[row], x[0][2] + to);
      else if (to > from && level + f[2] * from < 1e-9) hidden[row] = larger(hidden[row], x[0][2] + from);
    }
  }
}

/* a->view takes (x, y, z, 1) to the image's coordinates. */
INLINE void cast_all(Data a, int is_screen) {
  for (long cell = 0; cell < a->count; cell++) {
    double seen[CORNERS][3], x[4][3], values[4];
    EACH(v, CORNERS) EACH(k, 3) {
      const double *corner = a->corners + 3 * (cell * CORNERS + v), *row = a->view + 4 * k;
      seen[v][k] = row[0] * corner[0] + row[1] * corner[1] + row[2] * corner[2] + row[3];
    }
    for (int n = 0; n < TETRAHEDRA; n++) {
      EACH(v, 4) {
        const int corner = TETRAHEDRON[n][v];
        values[v] = a->values[cell * CORNERS + corner];
        EACH(k, 3) x[v][k] = seen[corner][k];
      }
      cast(a, x, values, is_screen);
    }
  }
}

KERNEL(sight_integrals) { cast_all(a, 0); }
KERNEL(sight_screens) { cast_all(a, 1); }
