/* Every call into CHOLMOD, the sparse Cholesky library that PETSc is built with.
 *
 * PETSc's own wrapper offers neither the two sweeps apart nor the entries of the factor. This file is compiled against
 * the installed header, since CHOLMOD's structures differ between its versions.
 */
#include <cholmod.h>
#include <stdint.h>
#include <stdlib.h>

typedef struct {
    cholmod_common common;
    cholmod_factor *lower;
    cholmod_dense *scratch;
} Cholesky;

static cholmod_sparse triangle(int64_t size, int64_t *starts, int64_t *rows, double *values)
{
    return (cholmod_sparse){.nrow = size, .ncol = size, .nzmax = starts[size], .p = starts, .i = rows, .x = values,
                            .stype = -1, .itype = CHOLMOD_LONG, .xtype = values ? CHOLMOD_REAL : CHOLMOD_PATTERN,
                            .dtype = CHOLMOD_DOUBLE, .sorted = 0, .packed = 1};
}

void release(Cholesky *self)
{
    cholmod_l_free_dense(&self->scratch, &self->common);
    cholmod_l_free_factor(&self->lower, &self->common);
    cholmod_l_finish(&self->common);
    free(self);
}

/* Finds the pattern of the factor for the rows as they stand, and its cost. Returns NULL if memory runs out. */
Cholesky *analyze(int64_t size, int64_t *starts, int64_t *rows, double *flops)
{
    Cholesky *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    cholmod_common *common = &self->common;
    cholmod_l_start(common);
    common->print = 0;
    common->nmethods = 1;
    common->method[0].ordering = CHOLMOD_NATURAL;
    common->postorder = 0;
    common->supernodal = CHOLMOD_SUPERNODAL;
    common->quick_return_if_not_posdef = 1;
    /* Blocks of fewer columns cost more in calls than they save in flops. */
    common->nrelax[0] = common->nrelax[1] = common->nrelax[2] = 20;
    cholmod_sparse pattern = triangle(size, starts, rows, NULL);
    self->lower = cholmod_l_analyze(&pattern, common);
    if (self->lower)
        self->scratch = cholmod_l_allocate_dense(1, self->lower->maxesize + 1, 1, CHOLMOD_REAL, common);
    if (!self->scratch) {
        release(self);
        return NULL;
    }
    *flops = common->fl;
    return self;
}

/* Returns 0, or a positive number if the matrix is not positive definite, or a negative one if memory runs out. */
int factorize(Cholesky *self, int64_t *starts, int64_t *rows, double *values)
{
    cholmod_factor *lower = self->lower;
    cholmod_sparse matrix = triangle(lower->n, starts, rows, values);
    cholmod_l_factorize(&matrix, lower, &self->common);
    const int status = self->common.status;
    cholmod_l_free_work(&self->common);
    return status;
}

/* Copies the last `size` rows and columns of the factor, last first, into an upper triangle that is stored by columns. */
void copy_corner(Cholesky *self, int64_t size, double *upper)
{
    const cholmod_factor *lower = self->lower;
    const int64_t *columns = lower->super, *row_starts = lower->pi, *value_starts = lower->px, last = lower->n - 1;
    int64_t block = lower->nsuper - 1;
    for (int64_t column = last; column > last - size; column--) {
        if (column < columns[block])
            block--;
        const int64_t height = row_starts[block + 1] - row_starts[block], within = column - columns[block];
        const int64_t *rows = (int64_t *)lower->s + row_starts[block];
        const double *values = (double *)lower->x + value_starts[block] + within * height;
        for (int64_t k = within; k < height; k++)
            upper[(last - column) * size + last - rows[k]] = values[k];
    }
}

/* Overwrites x with the solution for the factor, or for its transpose. Returns 0 on failure. */
int sweep(Cholesky *self, int transposed, double *x)
{
    const size_t n = self->lower->n;
    cholmod_dense vector = {.nrow = n, .ncol = 1, .nzmax = n, .d = n, .x = x, .xtype = CHOLMOD_REAL,
                            .dtype = CHOLMOD_DOUBLE};
    return (transposed ? cholmod_l_super_ltsolve : cholmod_l_super_lsolve)(self->lower, &vector, self->scratch,
                                                                           &self->common);
}
