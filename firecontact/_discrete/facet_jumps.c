/* Integrates the jumps of a stress between neighbouring cells, in the energy norm. See facet_jumps.py.
 *
 * The compiler is given the DIMENSION, the INDEX type, the number of POINTS on a facet, and the STRESS_NODES and
 * HOOP_NODES of a cell. GRADED is 1 if the moduli are given at each point, and 0 if once for each cell.
 */
#include <math.h>
#include <stdint.h>

enum {
    SIDES = DIMENSION + 1,
    /* A stress has so many parts on a facet. The first DIMENSION are the traction. */
    PARTS = DIMENSION == 3 ? 6 : HOOP_NODES ? 4 : 3,
};

/* A discontinuous field: its `values` at the `nodes` of each cell, and its `shapes` (SIDES, POINTS, nodes). */
typedef struct {
    const double *values;
    const INDEX *nodes;
    const double *shapes;
} Field;

/* A stress in parts, such that its energy density σ:Aσ is the sum of stress² / modulus. */
typedef struct {
    double stress[PARTS], modulus[PARTS];
} Parts;

typedef double Vector[DIMENSION];

static inline double dot(const Vector a, const Vector b)
{
    double sum = 0;
    for (int i = 0; i < DIMENSION; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline void normalize(Vector a)
{
    const double scale = 1 / sqrt(dot(a, a));
    for (int i = 0; i < DIMENSION; i++)
        a[i] *= scale;
}

#if DIMENSION == 3
static inline void cross(const Vector a, const Vector b, Vector product)
{
    for (int i = 0; i < 3; i++)
        product[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}
#endif

/* Fills `axes` with the unit normal and the unit tangents of the facet that lies opposite the corner `side`. */
static inline void facet_axes(const double *coordinates, const INDEX *corners, int side, Vector axes[DIMENSION])
{
    const double *origin = coordinates + (int64_t)DIMENSION * corners[(side + 1) % SIDES];
    for (int edge = 1; edge < DIMENSION; edge++)
        for (int i = 0; i < DIMENSION; i++)
            axes[edge][i] = coordinates[(int64_t)DIMENSION * corners[(side + 1 + edge) % SIDES] + i] - origin[i];
    normalize(axes[1]);
#if DIMENSION == 3
    cross(axes[1], axes[2], axes[0]);
    normalize(axes[0]);
    cross(axes[0], axes[1], axes[2]);
#else
    axes[0][0] = axes[1][1];
    axes[0][1] = -axes[1][0];
#endif
}

/* Adds to `sum` the `width` components of a field, which has `count` nodes in a cell, at a point of a facet. */
static inline void add_value(const Field *field, int count, int width, int64_t cell, int side, int point, double *sum)
{
    for (int node = 0; node < count; node++) {
        const double shape = count == 1 ? 1 : field->shapes[(side * POINTS + point) * count + node];
        const double *values = field->values + (int64_t)width * field->nodes[cell * count + node];
        for (int i = 0; i < width; i++)
            sum[i] += shape * values[i];
    }
}

/* Returns the stress at a point of a cell's facet, split into the traction and what strains the facet's own plane. */
static inline __attribute__((always_inline)) Parts
parts_at(const Field *stress, const Field *hoop, const double *moduli, Vector axes[DIMENSION], int64_t cell, int side,
         int point)
{
    Vector global[DIMENSION] = {{0}}, local[DIMENSION];
    add_value(stress, STRESS_NODES, DIMENSION * DIMENSION, cell, side, point, (double *)global);
    for (int j = 0; j < DIMENSION; j++) {
        Vector traction;
        for (int i = 0; i < DIMENSION; i++)
            traction[i] = dot(global[i], axes[j]);
        for (int i = 0; i < DIMENSION; i++)
            local[i][j] = dot(axes[i], traction);
    }

    const double *material = moduli + 2 * (GRADED ? (cell * SIDES + side) * POINTS + point : cell);
    const double shear = material[0], lame = material[1];
    const double constrained = lame + 2 * shear;
    /* The lateral stress that a unit normal traction causes while the facet keeps its size. */
    const double lateral = lame / constrained;

    Parts parts;
    for (int i = 0; i < DIMENSION; i++) {
        parts.stress[i] = local[i][0];
        parts.modulus[i] = i == 0 ? constrained : shear;
    }
#if DIMENSION == 2 && !HOOP_NODES
    parts.stress[2] = local[1][1] - lateral * local[0][0];
    parts.modulus[2] = 2 * shear * (1 + lateral);
#else
    double second = 0; /* The normal stress along the second tangent. */
#if DIMENSION == 3
    second = local[2][2];
    parts.stress[5] = local[1][2];
    parts.modulus[5] = shear;
#else
    add_value(hoop, HOOP_NODES, 1, cell, side, point, &second);
#endif
    /* One part changes the area of the facet, and the other its shape. */
    parts.stress[DIMENSION] = (local[1][1] + second) / 2 - lateral * local[0][0];
    parts.modulus[DIMENSION] = shear * (1 + 2 * lateral);
    parts.stress[DIMENSION + 1] = (local[1][1] - second) / 2;
    parts.modulus[DIMENSION + 1] = shear;
#endif
    return parts;
}

/* Adds, with a `weight`, two energy densities as the mean of both sides of a facet: to `jump` that of the least
 * correction which makes the sides fit, and to `energy` that of the stress.
 */
static inline void add_densities(const Parts *here, const Parts *there, double weight, double *jump, double *energy)
{
    for (int i = 0; i < PARTS; i++) {
        const double s = here->stress[i], t = there->stress[i], m = here->modulus[i], n = there->modulus[i];
        /* Divisions take much of the time, so all terms are brought to one denominator. */
        const double scale = weight / (2 * m * n * (m + n));
        if (i < DIMENSION) /* A traction: (s − t)² / (m + n) */
            *jump += scale * (s - t) * (s - t) * m * n;
        else /* A strain: (s/m − t/n)² / (1/m + 1/n) */
            *jump += scale * (s * n - t * m) * (s * n - t * m);
        *energy += scale * (s * s * n + t * t * m) * (m + n); /* s²/m + t²/n */
    }
}

/* Sets `sums` to the integrals of the squared jump and the squared stress, and with `roots` also of their roots.
 *
 * `neighbours` (cells, SIDES) holds SIDES × cell + side of the other side of each facet, or −1 on the boundary.
 * `shares` is the volume that each inner facet of a cell stands for, and `weights` (POINTS) add up to 1.
 */
void integrate_jumps(int64_t cells, int roots, const INDEX *neighbours, const double *shares, const INDEX *corners,
                     const double *coordinates, const double *moduli, const double *weights, const Field *stress,
                     const Field *hoop, double *sums)
{
    double jump_square = 0, stress_square = 0, jump_size = 0, stress_size = 0;
    for (int64_t cell = 0; cell < cells; cell++)
        for (int side = 0; side < SIDES; side++) {
            const int64_t across = neighbours[cell * SIDES + side];
            if (across < (cell + 1) * SIDES)
                continue; /* The cell with the lower number takes the facet. */
            const int64_t other = across / SIDES;
            Vector axes[DIMENSION];
            facet_axes(coordinates, corners + cell * SIDES, side, axes);
            double jump = 0, energy = 0;
            for (int point = 0; point < POINTS; point++) {
                const Parts here = parts_at(stress, hoop, moduli, axes, cell, side, point);
                const Parts there = parts_at(stress, hoop, moduli, axes, other, across % SIDES, point);
                add_densities(&here, &there, weights[point], &jump, &energy);
            }
            const double volume = shares[cell] + shares[other];
            jump_square += volume * jump;
            stress_square += volume * energy;
            if (roots) {
                jump_size += volume * sqrt(jump);
                stress_size += volume * sqrt(energy);
            }
        }
    sums[0] = jump_square;
    sums[1] = stress_square;
    sums[2] = jump_size;
    sums[3] = stress_size;
}
