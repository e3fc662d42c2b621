"""Dense algebra that the ranks divide, against NumPy's."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import LinAlgError

from firecontact._algebra import teamwork


def check(comm, size):
    random = np.random.default_rng(size)
    root, right = random.standard_normal((size, 2 * size)), random.standard_normal((size, 2))
    matrix = root @ root.T
    lower = teamwork.cholesky(comm, matrix)
    pairs = [
        (lower.copy(), np.linalg.cholesky(matrix)),
        (teamwork.solve_lower(comm, lower, right), np.linalg.solve(np.linalg.cholesky(matrix), right)),
        (teamwork.gram(comm, root.T), matrix),
        (teamwork.inverse(comm, lower), np.linalg.inv(matrix)),
    ]
    for ours, numpys in pairs:
        assert abs(ours - numpys).max() < 1e-12 * abs(numpys).max()
        assert len(set(comm.allgather(ours.tobytes()))) == 1
    for wrong in (-1, np.nan):
        matrix[-1, -1] = wrong
        with pytest.raises(LinAlgError):
            teamwork.cholesky(comm, matrix)


def test_one_rank_alone():
    check(MPI.COMM_SELF, 150)


def test_three_ranks_agree_to_the_last_bit_also_where_some_have_no_share(mpi):
    run = mpi(3, "-m", "mpi4py", __file__)
    assert run.returncode == 0 and run.stdout.split() == ["checked"], run.stderr


if __name__ == "__main__":
    teamwork._LEAST_ROWS = dict.fromkeys(teamwork._LEAST_ROWS, 0)
    for size in (1, 129, 384, 600):
        check(MPI.COMM_WORLD, size)
    if MPI.COMM_WORLD.rank == 0:
        print("checked")
