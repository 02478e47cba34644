"""Choose where to solve, within a budget, and turn the solves into a chaos."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from cefem.arrays import Array, Mask, whole_number
from cefem.chaos.designs import normal_design
from cefem.chaos.expansion import Expansion
from cefem.chaos.grids import Grid, smolyak_grid, smolyak_size, tensor_grid
from cefem.chaos.hermite import term_count, total_degree_indices
from cefem.chaos.regression import regress
from cefem.errors import InputError

Rule = Literal["auto", "tensor", "smolyak", "regression"]

MAX_CHAOS_DEGREE = 30
MAX_BASIS_ENTRIES = 250_000_000
_COMFORTABLE_BASIS_ENTRIES = 30_000_000
_HIGHEST_AUTOMATIC_DEGREE = 5
_SOLVES_PER_TERM = 8  # more buys little


@dataclass(frozen=True, eq=False)
class Collocation:
    """The `points` (n, d) at which to solve for a chaos of `degree`."""

    rule: Rule
    degree: int
    points: Array
    grid: Grid | None = None

    def fit(self, values: Array, solved: Mask) -> Expansion:
        """The chaos of `values` (n, outputs). A grid with holes falls back on regression."""
        if self.grid is not None and solved.all():
            return self.grid.project(values, self.degree).pruned()
        return regress(self.points[solved], values[solved], self.degree).pruned()


def check_options(degree: int | None, rule: str) -> None:
    """Refuse a `chaos_degree` or `collocation` that no problem could use."""
    if degree is not None and whole_number(degree, "chaos_degree") > MAX_CHAOS_DEGREE:
        raise InputError(f"chaos_degree is {degree}, but the limit is {MAX_CHAOS_DEGREE}")
    if rule not in get_args(Rule):
        raise InputError(f"collocation must be one of {get_args(Rule)}, but is {rule!r}")


def automatic_degree(dimension: int, solves: int) -> int:
    """The highest degree with two solves per term; else 2, sparse, if its basis fits in memory."""
    for degree in range(_HIGHEST_AUTOMATIC_DEGREE, 1, -1):
        terms = term_count(dimension, degree)
        entries = terms * max(min(solves, _SOLVES_PER_TERM * terms), dimension)
        if (2 * terms <= solves or degree == 2) and entries <= _COMFORTABLE_BASIS_ENTRIES:
            return degree
    return 1


def plan_collocation(
    dimension: int, solves: int, degree: int | None, rule: Rule, rng: np.random.Generator
) -> Collocation:
    """The first of a tensor grid, a Smolyak grid and regression that `solves` can pay for."""
    degree = degree or automatic_degree(dimension, solves)
    terms = len(total_degree_indices(dimension, degree))
    costs = {"tensor": (degree + 1) ** dimension, "smolyak": smolyak_size(dimension, degree + 1)}
    if rule == "auto":
        tensor_is_lean = costs["tensor"] <= min(solves, _SOLVES_PER_TERM * terms)
        fallback: Rule = "smolyak" if costs["smolyak"] <= solves else "regression"
        rule = "tensor" if tensor_is_lean else fallback
    if costs.get(rule, 0) > solves:
        raise InputError(
            f"A {rule} grid for degree {degree} in {dimension} variables has {costs[rule]:,} "
            f"points, but max_solves leaves {solves:,} for it. Raise max_solves, lower "
            "chaos_degree, or let collocation be 'auto'."
        )
    if rule == "regression":
        count = min(solves, _SOLVES_PER_TERM * terms)
        _check_size(count, terms)
        return Collocation(rule, degree, normal_design(count, dimension, rng))
    if rule == "tensor":
        # Spare points lessen the aliasing of degrees that the chaos leaves out.
        per_variable = degree + 1
        while per_variable < 2 * degree + 2 and (per_variable + 1) ** dimension <= min(
            solves, _SOLVES_PER_TERM * terms
        ):
            per_variable += 1
        _check_size(per_variable**dimension, terms)
        grid = tensor_grid(dimension, per_variable)
    else:
        _check_size(costs[rule], dimension)
        grid = smolyak_grid(dimension, degree + 1)
    return Collocation(rule, degree, grid.points, grid)


def survey(points: Array, values: Array) -> tuple[Expansion, Array]:
    """A chaos from solves at draws of the prior, and its errors at those held back."""
    fitted = len(points) - max(len(points) // 8, 1)
    degree = automatic_degree(points.shape[1], fitted)
    chaos = regress(points[:fitted], values[:fitted], degree)
    return chaos, values[fitted:] - chaos(points[fitted:])


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_BASIS_ENTRIES:
        raise InputError(
            f"Fitting this chaos needs a {rows:,} × {columns:,} matrix of "
            f"{8 * rows * columns // 10**9:,} GB; the limit is {8 * MAX_BASIS_ENTRIES // 10**9} "
            "GB. Lower chaos_degree, max_solves or the number of modes."
        )
