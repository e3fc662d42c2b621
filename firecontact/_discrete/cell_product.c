/* Multiplies a vector by the sum of symmetric cell matrices, without assembling that sum.
 *
 * Where cells share their matrices, these stay in the cache, and the product takes a fraction of the time of an
 * assembled one. The compiler is given the DIMENSION, the NODES of a cell and their INDEX type.
 */
#include <stdint.h>

enum { WIDTH = NODES * DIMENSION };

/* A cell's matrix is number source[cell] of `plain`, or if that is negative, number ~source[cell] of `framed`.
 * A plain matrix feels no shift along the axes from `first_rigid` on. Taking such a shift out of the product spares a
 * stiff inclusion, which moves far more than it deforms, most of the rounding.
 */
void add_products(int64_t cells, int first_rigid, const INDEX *cell_nodes, const INDEX *source,
                  const double *plain, const double *framed, const double *restrict x, double *restrict y)
{
    for (int64_t cell = 0; cell < cells; cell++) {
        const INDEX *nodes = cell_nodes + cell * NODES;
        const int64_t number = source[cell];
        const double *row = number < 0 ? framed + ~number * WIDTH * WIDTH : plain + number * WIDTH * WIDTH;
        double shift[DIMENSION], values[WIDTH], sum[WIDTH] = {0};
        for (int axis = 0; axis < DIMENSION; axis++)
            shift[axis] = number < 0 || axis < first_rigid ? 0 : x[(int64_t)DIMENSION * nodes[0] + axis];
        for (int node = 0; node < NODES; node++)
            for (int axis = 0; axis < DIMENSION; axis++)
                values[DIMENSION * node + axis] = x[(int64_t)DIMENSION * nodes[node] + axis] - shift[axis];
        for (int own = 0; own < WIDTH; own++, row += WIDTH)
            for (int other = 0; other < WIDTH; other++)
                sum[other] += values[own] * row[other];
        for (int node = 0; node < NODES; node++)
            for (int axis = 0; axis < DIMENSION; axis++)
                y[(int64_t)DIMENSION * nodes[node] + axis] += sum[DIMENSION * node + axis];
    }
}
