"""Regenerates the paper's eight result tables and its plots: python -m benchmarks.paper [--quick] [--out DIR]

The paper's figures stand in brackets beside ours. Iterations are those of its plain update.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import firecontact as fc
from benchmarks.cases import paper_model
from benchmarks.report import table

# From Chung, Kim and Zhong, "Iterative Contact-resolving Hybrid Methods for Multiscale Contact Mechanics".
# A row is: iterations, last relative change, stress error, displacement error.
PAPER_MODELS = {
    1: {
        (64, "1"): (69, 8.46e-6, 1.49e-4, 1.18e-4),
        (64, "√h"): (26, 7.01e-6, 1.51e-4, 1.19e-4),
        (128, "1"): (94, 9.61e-6, 4.33e-4, 1.43e-4),
        (128, "√h"): (43, 8.37e-6, 4.32e-4, 1.94e-4),
    },
    2: {
        (64, "1"): (48, 9.34e-6, 3.64e-4, 2.98e-4),
        (64, "√h"): (27, 7.20e-6, 3.65e-4, 2.98e-4),
        (128, "1"): (66, 9.54e-6, 4.46e-4, 3.26e-4),
        (128, "√h"): (42, 9.15e-6, 4.47e-4, 3.14e-4),
    },
}
PAPER_INCOMPRESSIBLE = {
    (1e4, 0.49, 0.35): (32, 9.29e-6, 3.15e-4, 1.72e-4),
    (1e4, 0.499, 0.35): (56, 8.81e-6, 3.78e-4, 2.71e-4),
    (1e4, 0.4999, 0.35): (64, 6.59e-6, 5.85e-4, 3.94e-4),
    (1e-4, 0.35, 0.49): (29, 6.41e-6, 4.75e-4, 1.13e-4),
    (1e-4, 0.35, 0.499): (38, 6.78e-6, 6.09e-4, 1.31e-4),
    (1e-4, 0.35, 0.4999): (58, 7.48e-6, 6.38e-4, 2.69e-4),
    (1, 0.49, 0.49): (24, 6.25e-6, 1.89e-4, 1.49e-4),
    (1, 0.499, 0.499): (38, 5.90e-6, 2.76e-4, 2.28e-4),
    (1, 0.4999, 0.4999): (57, 8.27e-6, 5.52e-4, 3.74e-4),
}
# By table number: the model, E₁/E₂, ν₁, ν₂, and the rows for 1 to 5 layers.
PAPER_MULTISCALE = {
    3: (
        2,
        1e3,
        0.35,
        0.35,
        [
            (96, 8.64e-6, 2.16e-1, 1.81e-1),
            (71, 9.75e-6, 1.23e-1, 6.37e-2),
            (58, 7.39e-6, 5.14e-2, 3.09e-2),
            (46, 6.93e-6, 7.26e-3, 6.29e-3),
            (43, 8.24e-6, 8.94e-4, 6.86e-4),
        ],
    ),
    5: (
        1,
        1e-4,
        0.35,
        0.499,
        [
            (68, 8.61e-4, 2.39e-1, 1.26e-1),
            (53, 7.29e-4, 1.38e-1, 8.12e-2),
            (44, 5.68e-4, 3.79e-2, 2.31e-2),
            (37, 6.90e-4, 4.35e-3, 3.15e-3),
            (32, 6.33e-4, 8.21e-4, 5.96e-4),
        ],
    ),
    6: (
        1,
        1e4,
        0.499,
        0.35,
        [
            (79, 6.51e-6, 5.21e-1, 3.35e-1),
            (62, 8.32e-6, 1.96e-1, 2.81e-2),
            (54, 6.58e-6, 3.81e-2, 1.58e-2),
            (51, 9.92e-6, 4.91e-3, 3.79e-3),
            (46, 8.63e-6, 8.84e-4, 6.02e-4),
        ],
    ),
    7: (
        1,
        1,
        0.499,
        0.499,
        [
            (63, 7.43e-6, 1.54e-1, 9.36e-2),
            (50, 9.51e-6, 8.79e-2, 5.85e-2),
            (44, 6.74e-6, 4.12e-2, 1.06e-2),
            (36, 9.46e-6, 5.31e-3, 3.22e-3),
            (24, 8.27e-6, 7.28e-4, 6.59e-4),
        ],
    ),
}
PAPER_SECONDS = {"monolithic Newton": 15.2881, "hybrid": 6.4762, 32: 4.9401, 16: 2.1341, 8: 1.6873}
COLUMNS = ["iterations", "last change", "stress error", "displacement error"]


class Experiments:
    """With `quick`, the meshes are four times coarser, and only the layout of the tables means anything."""

    def __init__(self, quick: bool) -> None:
        self._coarsening = 4 if quick else 1
        self.runs: dict[tuple[int, int, str], fc.Solution] = {}

    def _problem(self, model: int, cells: int = 64, contrast: float = 1e3, *poisson: float) -> fc.Problem:
        ratios = [f"material.{phase}.poisson={value}" for phase, value in zip((1, 0), poisson, strict=False)]
        return paper_model(model, cells // self._coarsening, f"material.1.young={contrast}", *ratios)

    def _plain(self, problem: fc.Problem, beta: float = 64**-0.5, **settings: Any) -> fc.Solver:
        keys = {"discretization": "mixed", "strip_width": 1 / 16, "max_iterations": 20000} | settings
        return fc.Solver(problem, transmission=beta, acceleration="none", **keys)

    def _multiscale(self, coarse: int, layers: int) -> dict[str, Any]:
        cells = coarse // self._coarsening
        return {
            "discretization": "mixed-cem",
            "coarse_cells": cells,
            "strip_width": 1 / cells,
            "modes": 3,
            "oversampling": layers,
        }

    def model(self, number: int) -> str:
        rows = []
        for (cells, name), paper in PAPER_MODELS[number].items():
            problem = self._problem(number, cells)
            solution = self._plain(problem, 1 if name == "1" else cells**-0.5).solve(verify=True)
            self.runs[number, cells, name] = solution
            rows.append([f"1/{cells}", name, *_beside(solution, paper), _default(problem)])
        return f"### Table {number}: model {number}, `mixed`\n\n" + table(
            ["h", "β", *COLUMNS, "default iterations"], rows
        )

    def incompressible(self) -> str:
        rows = []
        for (contrast, *poisson), paper in PAPER_INCOMPRESSIBLE.items():
            problem = self._problem(1, 64, contrast, *poisson)
            solution = self._plain(problem).solve(verify=True)
            rows.append([f"{contrast:g}", "{}, {}".format(*poisson), *_beside(solution, paper), _default(problem)])
        header = ["E₁/E₂", "ν₁, ν₂", *COLUMNS, "default iterations"]
        return "### Table 4: model 1, nearly incompressible, `mixed`\n\n" + table(header, rows)

    def multiscale(self, number: int) -> str:
        model, contrast, first, second, papers = PAPER_MULTISCALE[number]
        problem = self._problem(model, 64, contrast, first, second)
        rows = [
            [layers, *_beside(self._plain(problem, **self._multiscale(16, layers)).solve(verify=True), paper)]
            for layers, paper in enumerate(papers, 1)
        ]
        title = f"### Table {number}: model {model}, `mixed-cem`, E₁/E₂ = {contrast:g}, ν₁ = {first}, ν₂ = {second}"
        return f"{title}\n\n" + table(["oversampling", *COLUMNS], rows)

    def times(self) -> str:
        problem, rows = self._problem(2), []
        solvers = {
            "monolithic Newton": fc.Solver(problem, discretization="mixed", strategy="monolithic"),
            "hybrid": self._plain(problem),
            **{coarse: self._plain(problem, **self._multiscale(coarse, 5)) for coarse in (32, 16, 8)},
        }
        for name, solver in solvers.items():
            first, started = solver.solve(), time.perf_counter()
            solver.solve(warm_start=False)
            again = f"{time.perf_counter() - started:.2g} ({PAPER_SECONDS[name]:.3g})"
            rows.append(
                [name if isinstance(name, str) else f"CEM, H = 1/{name}", again, f"{first.seconds['solve']:.2g}"]
            )
        return "### Table 8: model 2, seconds\n\n" + table(["method", "iteration alone", "with all set-up"], rows)


def _beside(solution: fc.Solution, paper: tuple[float, ...]) -> list[str]:
    assert solution.error is not None
    ours = solution.history[-1].change, solution.error["stress"], solution.error["displacement"]
    count = f"{solution.iterations}{'' if solution.converged else ', not converged'} ({paper[0]})"
    return [
        count,
        *(f"{mine:.1e} ({theirs:.1e})".replace("e-0", "e-") for mine, theirs in zip(ours, paper[1:], strict=True)),
    ]


def _default(problem: fc.Problem) -> int:
    return fc.Solver(problem, discretization="mixed").solve().iterations


def plot(runs: dict[tuple[int, int, str], fc.Solution], path: Path) -> None:
    """Convergence histories, and the normal stress and displacement along the wall."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    for model, (history, stress, displacement) in enumerate(figure.subplots(2, 3), 1):
        for (number, cells, name), solution in runs.items():
            if number == model:
                steps = np.array([(step.iteration, step.change) for step in solution.history])
                history.semilogy(*steps.T, label=f"h = 1/{cells}, β = {name}")
        history.set(title=f"Model {model}: plain update", xlabel="iteration", ylabel="relative change")
        history.legend(frameon=False)
        contact = runs[model, 64, "1"].contact
        for axes, values, name in (
            (stress, contact.pressure, "normal stress"),
            (displacement, contact.gap, "normal displacement"),
        ):
            axes.plot(contact.points[:, 1], -values, color="#b2182b")
            axes.set(title=f"Model {model}: {name}", xlabel="y along the wall")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse meshes, to check that everything runs")
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fc.ModelWarning)
    experiments = Experiments(arguments.quick)
    makers = {
        1: experiments.model,
        2: experiments.model,
        4: lambda _: experiments.incompressible(),
        8: lambda _: experiments.times(),
    }
    tables = []
    for number in range(1, 9):
        tables.append(makers.get(number, experiments.multiscale)(number))
        print(tables[-1], flush=True)
    (arguments.out / "tables.md").write_text("\n".join(tables))
    plot(experiments.runs, arguments.out / "paper.png")


if __name__ == "__main__":
    main()
