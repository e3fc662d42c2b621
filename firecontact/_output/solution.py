"""The public Solution: the results of a solve, which can write themselves."""

from os import PathLike

from firecontact._results.solution import SolutionData


class Solution(SolutionData):
    """Fields, contact quantities and the record of one solve."""

    def write(self, directory: str | PathLike[str]) -> None:
        """Write summary.json, contact.csv, solution.pvd, report.png and any load history. Call it on all ranks."""
        from firecontact._output.results import write_results  # Matplotlib takes half a second to load.

        write_results(self, directory)
