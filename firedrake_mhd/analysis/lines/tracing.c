/* Follows half lines from cell to cell, by the classical Runge-Kutta method in each cell's own
   coordinates. A step ends just beyond its cell, so that a line in a face cannot halt there.
   tracing.py has the columns of a walker. BOUNDS holds the sides as functions that are positive
   inside, and CORNER the reference corners. */
#define LONGEST 0.5   /* Of a step, in cells. */
#define BEYOND 0.05
#define TURN 0.3      /* The most that a step changes H, relatively. */
#define OUTSIDE 1e-8
#define MOST_HOPS 24

/* The unknowns start with the reference coordinates, and go on as a walker's columns do. */
#define UNKNOWNS (LENGTH - REFERENCE)
#define AT(column) ((column) - REFERENCE)

typedef struct { double x[3], inverse[3][3], shapes[CORNERS], size; } Place;

INLINE double dot3(const double *u, const double *v) { return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]; }
INLINE double bound(int side, const double *xi) { return dot3(BOUNDS[side], xi) + BOUNDS[side][3]; }

static void locate(Data a, long cell, const double *xi, Place *p) {
  const double *vertices = a->vertices + cell * CORNERS * DIMENSION;
  double j[3][3] = {{0}};
  EACH(k, 3) p->x[k] = 0, j[k][k] = k >= DIMENSION;
  EACH(v, CORNERS) {
    double shape = 1, slopes[3] = {1, 1, 1};
    const int is_origin = CORNER[v][0] + CORNER[v][1] + CORNER[v][2] == 0;
    if (SIMPLEX) {
      EACH(r, 3) slopes[r] = is_origin ? -1 : CORNER[v][r];
      shape = is_origin + dot3(slopes, xi);
    } else EACH(r, DIMENSION) {
      const double factor = CORNER[v][r] ? xi[r] : 1 - xi[r];
      shape *= factor;
      EACH(s, DIMENSION) slopes[s] *= s == r ? 2 * CORNER[v][r] - 1 : factor;
    }
    p->shapes[v] = shape;
    EACH(k, DIMENSION) {
      p->x[k] += shape * vertices[v * DIMENSION + k];
      EACH(r, DIMENSION) j[k][r] += slopes[r] * vertices[v * DIMENSION + k];
    }
  }
  EACH(r, 3) EACH(k, 3)
    p->inverse[r][k] = j[(k + 1) % 3][(r + 1) % 3] * j[(k + 2) % 3][(r + 2) % 3] -
                       j[(k + 1) % 3][(r + 2) % 3] * j[(k + 2) % 3][(r + 1) % 3];
  const double per_volume = 1 / (j[0][0] * p->inverse[0][0] + j[0][1] * p->inverse[1][0] + j[0][2] * p->inverse[2][0]);
  double steepest = 0;
  EACH(r, 3) EACH(k, 3) p->inverse[r][k] *= r < DIMENSION ? per_volume : 0;
  EACH(r, DIMENSION) steepest = __builtin_fmax(steepest, dot3(p->inverse[r], p->inverse[r]));
  p->size = 1 / __builtin_sqrt(steepest);
}

INLINE void interpolate(Data a, long cell, const Place *p, const double *table, int width, double *out) {
  EACH(n, width) out[n] = 0;
  EACH(v, CORNERS) {
    const double *row = table + (long)a->nodes[cell * CORNERS + v] * width;
    EACH(n, width) out[n] += p->shapes[v] * row[n];
  }
}

/* The unknowns' rates along the line. Returns |H|, and leaves all of the field in `h`. */
static double rates(Data a, long cell, double sense, const double *y, double *rate, Place *p, double *h) {
  locate(a, cell, y, p);
  interpolate(a, cell, p, a->field, NODE_WIDTH, h);
  const double size = __builtin_sqrt(dot3(h, h)), per_size = size > 0 ? 1 / size : 0;
  EACH(k, 3) {
    rate[k] = sense * per_size * dot3(p->inverse[k], h);
    rate[AT(FIRST) + k] = sense * per_size * dot3(h + GRADIENT + 3 * k, y + AT(FIRST));
    rate[AT(SECOND) + k] = sense * per_size * dot3(h + GRADIENT + 3 * k, y + AT(SECOND));
  }
  rate[AT(TWIST)] = dot3(h, h + CURRENT) * per_size * per_size;
  rate[AT(SIDEWAYS)] = sense * per_size * h[1];
  rate[AT(THIRD)] = sense * per_size * h[ACROSS];
  return size;
}

/* From the rates at the start. Returns whether the field has kept its sense. */
static int advance(Data a, long cell, double *w, const double *first, const double *field, double step) {
  static const double nodes[3] = {0.5, 0.5, 1}, weights[3] = {2, 2, 1};
  double *y = w + REFERENCE, rate[UNKNOWNS], sum[UNKNOWNS], trial[UNKNOWNS], h[NODE_WIDTH];
  Place p;
  EACH(n, UNKNOWNS) sum[n] = rate[n] = first[n];
  for (int stage = 0; stage < 3; stage++) {
    EACH(n, UNKNOWNS) trial[n] = y[n] + nodes[stage] * step * rate[n];
    rates(a, cell, w[SENSE], trial, rate, &p, h);
    if (dot3(h, field) <= 0) return 0;
    EACH(n, UNKNOWNS) sum[n] += weights[stage] * rate[n];
  }
  EACH(n, UNKNOWNS) y[n] += step / 6 * sum[n];
  w[LENGTH] += step;
  locate(a, cell, y, &p);
  EACH(k, 3) w[POSITION + k] = p.x[k];
  return 1;
}

static void step_back(Data a, long cell, double *w, double step) {
  double rate[UNKNOWNS], h[NODE_WIDTH];
  Place p;
  rates(a, cell, w[SENSE], w + REFERENCE, rate, &p, h);
  advance(a, cell, w, rate, h, -step);
}

/* Newton's method for the reference coordinates of a walker's position. */
static void enter(Data a, long cell, double *w) {
  double *xi = w + REFERENCE;
  Place p;
  EACH(r, 3) xi[r] = r < DIMENSION ? 0.4 : 0;
  for (int pass = 0; pass < 12; pass++) {
    double miss[3], move[3];
    locate(a, cell, xi, &p);
    EACH(k, 3) miss[k] = w[POSITION + k] - p.x[k];
    EACH(r, 3) xi[r] += move[r] = dot3(p.inverse[r], miss);
    if (AFFINE || dot3(move, move) < 1e-12) break;
  }
}

/* Onto one side, or with -1 into the cell. */
static void push_in(Data a, long cell, double *w, int only) {
  double *xi = w + REFERENCE;
  Place p;
  for (int pass = 0; pass < (only < 0 ? 40 : 1); pass++) for (int side = 0; side < SIDES; side++) {
    const double depth = bound(side, xi) / dot3(BOUNDS[side], BOUNDS[side]);
    if (depth < 0 && (only < 0 || side == only)) EACH(r, 3) xi[r] -= depth * BOUNDS[side][r];
  }
  locate(a, cell, xi, &p);
  EACH(k, 3) w[POSITION + k] = p.x[k];
}

/* Moves the two separations along the field into the boundary, whose normal is that of the smooth
   surface where the facets stand for one. */
static void land(Data a, long cell, double *w, int side) {
  double rate[UNKNOWNS], h[NODE_WIDTH], normal[4];
  Place p;
  rates(a, cell, w[SENSE], w + REFERENCE, rate, &p, h);
  interpolate(a, cell, &p, a->normals, 4, normal);
  if (normal[3] < 0.999) EACH(k, 3) {
    normal[k] = 0;
    EACH(r, DIMENSION) normal[k] -= BOUNDS[side][r] * p.inverse[r][k];
  }
  const double through = dot3(h, normal);
  w[NORMAL_FIELD] = -through / __builtin_sqrt(dot3(normal, normal));
  for (double *u = w + FIRST; u <= w + SECOND && through != 0; u += 3) {
    const double slide = dot3(u, normal) / through;
    EACH(k, 3) u[k] -= slide * h[k];
  }
}

/* If the last step has left through an open side, goes back to that and ends there. */
static void leave(Data a, long cell, double *w) {
  const long *beyond = a->beyond + cell * SIDES;
  double rate[UNKNOWNS], h[NODE_WIDTH], back = -1;
  double pushed[3] = {w[POSITION], w[POSITION + 1], w[POSITION + 2]};
  int exit = -1;
  Place p;
  for (int side = 0; side < SIDES; side++) {
    const double depth = -bound(side, w + REFERENCE);
    if (depth <= OUTSIDE || beyond[side] >= 0) continue;
    if (beyond[side] == SEALED) {
      push_in(a, cell, w, side);
      continue;
    }
    rates(a, cell, w[SENSE], w + REFERENCE, rate, &p, h);
    const double speed = -dot3(BOUNDS[side], rate), since = speed * w[LAST] > depth ? depth / speed : w[LAST];
    if (since > back) back = since, exit = side;
  }
  /* At a null on a wall, the field's error can hold a line against it. */
  EACH(k, 3) pushed[k] -= w[POSITION + k];
  if (dot3(pushed, pushed) > 0.8 * w[LAST] * w[LAST]) w[FATE] = UNFINISHED;
  if (exit < 0) return;
  step_back(a, cell, w, back);
  rates(a, cell, w[SENSE], w + REFERENCE, rate, &p, h);
  const double depth = bound(exit, w + REFERENCE), speed = dot3(BOUNDS[exit], rate);
  if (-speed * back > __builtin_fabs(depth)) step_back(a, cell, w, __builtin_fmin(depth / speed, w[LAST] - back));
  push_in(a, cell, w, exit);
  land(a, cell, w, exit);
  w[FATE] = beyond[exit];
}

/* Finds a walker's cell. Returns it, or -1 if another rank has to go on. */
static long settle(Data a, double *w) {
  for (;; w[HOPS]++) {
    const long cell = w[CELL] - a->first_cell;
    if (cell < 0 || cell >= a->cells) return -1;
    if (w[HOPS] > 0) enter(a, cell, w);
    int exit = -1;
    double deepest = -OUTSIDE;
    for (int side = 0; side < SIDES; side++) {
      const double depth = bound(side, w + REFERENCE);
      if (depth < deepest && a->beyond[cell * SIDES + side] >= 0) deepest = depth, exit = side;
    }
    if (exit < 0 || w[HOPS] > MOST_HOPS) return cell;
    w[CELL] = a->beyond[cell * SIDES + exit];
    EACH(k, DIMENSION) {
      const double shift = a->shifts[(cell * SIDES + exit) * DIMENSION + k];
      w[POSITION + k] += shift, w[UNWRAP + k] -= shift;
    }
  }
}

/* At the seed, with two separations across the field. */
static void begin(Data a, long cell, double *w) {
  double rate[UNKNOWNS], h[NODE_WIDTH], *u = w + FIRST, *v = w + SECOND;
  Place p;
  enter(a, cell, w);
  push_in(a, cell, w, -1);
  const double size = rates(a, cell, 1, w + REFERENCE, rate, &p, h);
  EACH(k, 3) w[SEED + k] = w[POSITION + k];
  if (size == 0) return;
  const int least = __builtin_fabs(h[0]) < 0.6 * size ? 0 : __builtin_fabs(h[1]) < 0.6 * size ? 1 : 2;
  EACH(k, 3) u[k] = (k == least) - h[k] / size * h[least] / size;
  EACH(k, 3) v[k] = (h[(k + 1) % 3] * u[(k + 2) % 3] - h[(k + 2) % 3] * u[(k + 1) % 3]) / size;
}

/* The share of the step from `start` that lies beyond the seed, or -1 if it has not passed that. */
static double past_seed(const double *w, const double *start, double size) {
  double move[3], ahead[3];
  EACH(k, 3) move[k] = w[POSITION + k] - start[k], ahead[k] = w[SEED + k] - start[k];
  const double squared = dot3(move, move), reached = dot3(ahead, move);
  if (w[SENSE] < 0 || w[STEPS] < 3 || reached < -1e-6 * squared || reached > squared || squared == 0) return -1;
  return dot3(ahead, ahead) - reached * reached / squared < NEAR * NEAR * size * size ? 1 - reached / squared : -1;
}

/* A separation's part along the field means nothing, but the gradient's error would turn it. */
INLINE void keep_across(double *w, const double *h, double size, double *rate) {
  for (int column = FIRST; column <= SECOND; column += 3) {
    const double along = dot3(w + column, h) / (size * size);
    EACH(k, 3) {
      w[column + k] -= along * h[k];
      rate[AT(column) + k] -= along * w[SENSE] / size * dot3(h + GRADIENT + 3 * k, h);
    }
  }
}

static void walk(Data a, double *w) {
  double rate[UNKNOWNS], h[NODE_WIDTH];
  Place p;
  while (a->recorded[0] < a->capacity) {
    if (w[STEPS] == 0) begin(a, w[CELL] - a->first_cell, w);
    const long cell = settle(a, w);
    if (cell < 0) return;
    w[HOPS] = 0;
    if (w[FATE] == UNDER_WAY) leave(a, cell, w);
    const double size = rates(a, cell, w[SENSE], w + REFERENCE, rate, &p, h);
    if (w[FATE] == UNDER_WAY && size > 0) keep_across(w, h, size, rate);
    if (a->keeps_points && (w[STEPS] == 0 ? w[SENSE] > 0 : w[LENGTH] > 1e-6 * p.size)) {
      double *row = a->points + 7 * a->recorded[0]++;
      row[0] = w[LINE], row[1] = w[SENSE] * w[STEPS], row[5] = w[THIRD], row[6] = size;
      EACH(k, 3) row[2 + k] = w[POSITION + k] + w[UNWRAP + k];
      if (DIMENSION == 1) row[3] = w[SIDEWAYS];
    }
    double change = 0;
    EACH(k, 3) change += dot3(h + GRADIENT + 3 * k, h + GRADIENT + 3 * k);
    change = __builtin_sqrt(change);
    double step = a->max_length - w[LENGTH];
    const int is_at_null = size <= 1e-3 * change * p.size;
    if (w[FATE] == UNDER_WAY && (is_at_null || step <= 1e-12 * a->max_length)) w[FATE] = UNFINISHED;
    if (w[FATE] != UNDER_WAY) {
      w[DONE] = 1;
      return;
    }
    if (step * change > TURN * size) step = TURN * size / change;
    for (int side = 0; side < SIDES; side++) {
      const double speed = -dot3(BOUNDS[side], rate);
      double room = __builtin_fmax(bound(side, w + REFERENCE), 0) + BEYOND;
      if (speed < 0 || room > LONGEST) room = LONGEST;
      if (step * __builtin_fabs(speed) > room) step = room / __builtin_fabs(speed);
    }
    w[LAST] = step, w[STEPS]++;
    if (!advance(a, cell, w, rate, h, step)) {
      w[FATE] = UNFINISHED, w[DONE] = 1;
      return;
    }
    const double beyond = past_seed(w, p.x, p.size);
    if (beyond >= 0) step_back(a, cell, w, beyond * step), w[FATE] = RETURNED;
  }
}

KERNEL(trace_lines) {
  for (long n = 0; n < a->count; n++) walk(a, a->walkers + n * WALKER_WIDTH);
}
