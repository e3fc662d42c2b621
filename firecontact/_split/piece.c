/* Adds cell matrices up to the lower triangle of their sum, by columns, in a given order of the unknowns.
 *
 * PETSc's assembly searches each row for each entry, and its result would have to be copied. This takes a tenth as long.
 */
#include <stdint.h>

/* The unknown `axis` of a node is number d * node + axis. Column j is the unknown order[j], and `place` undoes `order`.
 * A slot is a position in `cell_nodes`. Those of a node are slots[slot_starts[node]] up to the next node's.
 * A cell's matrix is number source[cell] of `plain`, or if that is negative, number ~source[cell] of `framed`.
 * Each column starts with its diagonal entry, and is not sorted. `entry` is scratch space for each row, filled with -1.
 */
void lower_triangle(int64_t size, int64_t d, int64_t width, const int64_t *order, const int64_t *place,
                    const int64_t *cell_nodes, const int64_t *slot_starts, const int64_t *slots, const int64_t *source,
                    const double *plain, const double *framed, int64_t *entry, int64_t *starts, int64_t *rows,
                    double *values)
{
    const int64_t n = width * d;
    int64_t end = starts[0] = 0;
    for (int64_t column = 0; column < size; column++) {
        const int64_t node = order[column] / d, axis = order[column] % d, start = end++;
        entry[column] = start;
        rows[start] = column;
        values[start] = 0;
        for (int64_t k = slot_starts[node]; k < slot_starts[node + 1]; k++) {
            const int64_t cell = slots[k] / width, own = slots[k] % width * d + axis;
            const double *matrix = source[cell] < 0 ? framed + ~source[cell] * n * n : plain + source[cell] * n * n;
            for (int64_t other = 0; other < width; other++) {
                const int64_t *places = place + d * cell_nodes[cell * width + other];
                for (int64_t i = 0; i < d; i++) {
                    const int64_t row = places[i];
                    if (row < column)
                        continue;
                    if (entry[row] < start) {
                        entry[row] = end;
                        rows[end] = row;
                        values[end++] = 0;
                    }
                    values[entry[row]] += matrix[own * n + other * d + i];
                }
            }
        }
        starts[column + 1] = end;
    }
}
