import itertools
import math

import numpy as np
import pytest
from forward_cases import distorted
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from cefem.engines.builtin.body import Body, Layout
from cefem.engines.builtin.cholesky import Cholesky
from cefem.engines.builtin.pattern import Pattern
from cefem.engines.discrete import DiscreteSolid
from cefem.engines.rules import rule
from cefem.errors import SolveError
from cefem.mesh.cells import CELLS
from cefem.physics import Solid
from cefem.physics.solid import LAWS


def random_system(size, density, seed):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), -1)
    dense = lower + lower.T + np.diag(1 + np.abs(lower + lower.T).sum(axis=0))
    pattern = Pattern(size, [np.nonzero(dense)])
    return dense, pattern, np.append(dense[pattern.rows, pattern.columns], 0.0), rng


@given(
    st.integers(1, 250), st.floats(0, 0.2), st.integers(0, 99), st.integers(1, 3), st.integers(1, 9)
)
def test_cholesky_agrees_with_a_dense_solve_on_any_pattern(size, density, seed, per_node, count):
    dense, pattern, matrix, rng = random_system(size, density**2, seed)
    free = np.flatnonzero(rng.random(size) < 0.9)
    right, expected = rng.normal(size=(count, size)), np.zeros((count, size))
    expected[:, free] = np.linalg.solve(dense[np.ix_(free, free)], right[:, free].T).T
    assert_allclose(
        Cholesky(pattern, free, per_node).factorise(matrix)(right), expected, atol=1e-12
    )
    assert_allclose(pattern.times(matrix, right), right @ dense, atol=1e-12)


def test_a_large_mesh_in_two_parts_is_ordered_for_little_fill():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(22, 22))
    cube = sparse.kronsum(sparse.kronsum(line, line), line)
    both = sparse.block_diag([cube, cube], format="csr")
    pattern, right = Pattern(both.shape[0], [both.nonzero()]), np.ones(both.shape[0])
    system = Cholesky(pattern, np.arange(pattern.size))
    solution = system.factorise(np.append(both[pattern.rows, pattern.columns], 0.0))(right)
    assert_allclose(both @ solution, right)
    assert system.factor_size < 0.5 * pattern.size * 22**2  # half of what a band stores


def test_an_indefinite_matrix_is_still_solved_and_a_singular_one_is_not():
    dense, pattern, matrix, rng = random_system(60, 0.1, 0)
    system, right = Cholesky(pattern, np.arange(60)), rng.normal(size=60)
    matrix[:-1] -= 6 * (pattern.rows == pattern.columns)
    assert_allclose(system.factorise(matrix)(right), np.linalg.solve(dense - 6 * np.eye(60), right))
    with pytest.raises(SolveError, match="singular"):
        system.factorise(0 * matrix)


@pytest.mark.parametrize("kind", ["triangle", "tetra"])
@pytest.mark.parametrize("degree", [1, 2, 4])
def test_simplex_rules_integrate_their_monomials(kind, degree):
    cell = CELLS[kind]
    points, weights = rule(cell, 1, degree)
    for powers in itertools.product(range(degree + 1), repeat=cell.dim):
        if sum(powers) <= degree:
            exact = math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + cell.dim)
            assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-13)


def stiffness_and_differences(law, kind, volumetric, plastic):
    """In a state that yields everywhere, after an earlier increment in another direction."""
    flow = {"yield_stress": 6, "hardening": 300, "saturation_stress": 12, "saturation_rate": 20}
    options = {"law": law, "volumetric": volumetric, "element_degree": CELLS[kind].degree}
    physics = Solid(
        distorted(2, kind),
        bulk_modulus=3000,
        shear_modulus=900,
        **options,
        **(flow if plastic else {}),
    )
    discrete, rng = DiscreteSolid(physics, ("",)), np.random.default_rng(0)
    layout = Layout(discrete)
    body = Body(layout, discrete.material(physics.resolve({})))

    def forces(displacements):
        """With the pressures in balance."""
        state = np.concatenate([displacements, np.zeros(layout.state_size - layout.size)])
        for _ in range(6):
            body.forces(state)
            state += body.completed(np.zeros(layout.size))
        return body.forces(state).internal

    earlier, state = 0.02 * rng.uniform(-1, 1, (2, layout.size))
    forces(earlier)
    assert (body.commit().min() > 0) == plastic
    columns = [forces(state + h) - forces(state - h) for h in 1e-7 * np.eye(layout.size)]
    forces(state)
    return layout.pattern.full(body.stiffness()).toarray(), np.transpose(columns) / 2e-7


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("plastic", [False, True])
@pytest.mark.parametrize(
    "kind, volumetric",
    [
        ("quad9", "pointwise"),
        ("quad9", "projected"),
        ("triangle", "projected"),
        ("hexahedron", "projected"),
    ],
)
def test_the_tangent_meets_finite_differences(law, plastic, kind, volumetric):
    stiffness, differences = stiffness_and_differences(law, kind, volumetric, plastic)
    if law == "neo-hookean" and plastic:
        differences = (differences + differences.T) / 2
    assert_allclose(stiffness, differences, atol=1e-6 * np.abs(stiffness).max())
