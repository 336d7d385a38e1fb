"""NSGA-II (Deb et al., 2002), which needs no α, as a check on the weighted sum."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.duplicate import DefaultDuplicateElimination
from pymoo.core.problem import Problem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.pm import PM
from pymoo.optimize import minimize

from wattsweep.farm.optimisation.genetic import Genetics
from wattsweep.farm.optimisation.search import Landscape
from wattsweep_envs.support.arrays import Floats, Ints

GENERATIONS = 40
MUTATION_SPREAD = 1.0  # pymoo's `eta`. Its usual 20 would hardly ever flip a yes to a no.


class _FarmProblem(Problem):  # type: ignore[misc]
    def __init__(self, landscape: Landscape) -> None:
        self.landscape = landscape
        self.sizes = np.array(landscape.space.row_of.shape)
        super().__init__(n_var=len(self.sizes), n_obj=2, n_ieq_constr=1, xl=0.0, xu=1.0)

    def rows(self, genomes: Floats) -> Ints:
        options = np.minimum(genomes * self.sizes, self.sizes - 1)
        return self.landscape.space.rows(options.astype(np.int64))

    def _evaluate(self, genomes: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        rows = self.rows(genomes)
        out["F"] = -self.landscape.goals[rows]
        out["G"] = self.landscape.overrun_hours[rows]


def nsga_search(landscape: Landscape, genetics: Genetics, seed: int) -> Ints:
    """The rows in NSGA-II's last population."""
    problem = _FarmProblem(landscape)
    designs = len(landscape.space.designs)
    if designs <= genetics.population:
        return np.arange(designs)  # One population holds them all.
    Config.warnings["not_compiled"] = False  # It would print into our JSON.
    algorithm = NSGA2(
        # In a small space, a full population would spend its time looking for unseen children.
        pop_size=min(genetics.population, designs // 8),
        crossover=TwoPointCrossover(prob=genetics.crossover_probability),
        mutation=PM(prob=1.0, prob_var=1 / problem.n_var, eta=MUTATION_SPREAD),
        # Genomes that decode to one design would otherwise crowd out the rest of the front.
        eliminate_duplicates=DefaultDuplicateElimination(
            func=lambda population: problem.rows(population.get("X"))[:, None].astype(float)
        ),
    )
    result = minimize(problem, algorithm, ("n_gen", GENERATIONS), seed=seed)
    return np.unique(problem.rows(result.pop.get("X")))
