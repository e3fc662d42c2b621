/* Adds cell matrices up to the lower triangle of their sum, by columns, in a given order of the unknowns.
 *
 * PETSc's assembly searches a row for each entry, and its result would have to be copied, which takes longer than
 * ordering, analysis and this together. The compiler is given the DIMENSION, the NODES of a cell and their INDEX type.
 */
#include <stdint.h>

enum { WIDTH = NODES * DIMENSION, LOOK_AHEAD = 16 };

/* The unknown `axis` of a node is DIMENSION * node + axis. Column j is the unknown order[j], and `place` undoes `order`.
 * A slot is a position in `cell_nodes`. Those of a node are slots[slot_starts[node]] up to the next node's.
 * A cell's matrix is number source[cell] of `plain`, or if that is negative, number ~source[cell] of `framed`.
 * Each column starts with its diagonal entry, and is not sorted. `entry` is scratch space for each row, filled with -1.
 */
void lower_triangle(int64_t size, const INDEX *order, const INDEX *place, const INDEX *cell_nodes,
                    const INDEX *slot_starts, const INDEX *slots, const INDEX *source, const double *plain,
                    const double *framed, int64_t *entry, int64_t *starts, int64_t *rows, double *values)
{
    int64_t end = starts[0] = 0;
    for (int64_t column = 0; column < size; column++) {
        /* The cells come in an order that the processor cannot guess, and waiting for them would take a third longer. */
        const INDEX later = order[column + LOOK_AHEAD < size ? column + LOOK_AHEAD : column];
        for (INDEX k = slot_starts[later / DIMENSION]; k < slot_starts[later / DIMENSION + 1]; k++) {
            const int64_t cell = slots[k] / NODES, own = slots[k] % NODES * DIMENSION + later % DIMENSION;
            if (source[cell] >= 0)
                __builtin_prefetch(plain + ((int64_t)source[cell] * WIDTH + own) * WIDTH);
            __builtin_prefetch(cell_nodes + cell * NODES);
        }

        const int64_t node = order[column] / DIMENSION, axis = order[column] % DIMENSION, start = end++;
        entry[column] = start;
        rows[start] = column;
        values[start] = 0;
        for (INDEX k = slot_starts[node]; k < slot_starts[node + 1]; k++) {
            const int64_t cell = slots[k] / NODES, own = slots[k] % NODES * DIMENSION + axis, number = source[cell];
            const double *matrix = number < 0 ? framed + ~number * WIDTH * WIDTH : plain + number * WIDTH * WIDTH;
            for (int other = 0; other < WIDTH; other++) {
                const int64_t row = place[DIMENSION * cell_nodes[cell * NODES + other / DIMENSION] + other % DIMENSION];
                if (row < column)
                    continue;
                if (entry[row] < start) {
                    entry[row] = end;
                    rows[end] = row;
                    values[end++] = 0;
                }
                values[entry[row]] += matrix[own * WIDTH + other];
            }
        }
        starts[column + 1] = end;
    }
}
