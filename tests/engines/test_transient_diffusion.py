import numpy as np
import pytest
from forward_cases import layered, order_of, rms
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from cefem.engines import Model
from cefem.engines.timesteps import plan_steps
from cefem.errors import SolveError
from cefem.mesh import shapes
from cefem.physics import Boundary, Diffusion, PointSource, Sensors
from scripts.verify_forward import theis_errors

COLD_ENDS = [Boundary("left", value=0.0), Boundary("right", value=0.0)]
BAR = shapes.rectangle(48, 1, kind="quad9")
SINE = np.sin(np.pi * BAR.points[:, 0])


def history(mesh, times, engine, point=(0.5, 0.5), **options):
    return Model(Diffusion(mesh, **options), Sensors.product(point, time=times), engine=engine)


def test_a_sine_mode_decays_at_second_order_in_time(engine):
    times = np.array([0.1, 0.2])
    options = {"conductivity": 3.0, "storage": 2.0, "initial_state": SINE, "boundaries": COLD_ENDS}
    errors = [
        rms(
            history(BAR, times, engine, time_resolution=steps, **options)()
            - np.exp(-1.5 * np.pi**2 * times)
        )
        for steps in (8, 16)
    ]
    assert order_of(errors) == pytest.approx(2, abs=0.1) and errors[-1] < 2e-4


def test_state_dependent_conductivity_keeps_second_order_in_time(engine):
    # u = 1 / (1 + 6 t) · (−x²) + (1 + 6 t)^(−1/3) · 3 solves u_t = (u u_x)_x, and is quadratic.
    def exact(x, t):
        return 3 * (1 + 6 * t) ** (-1 / 3) - x**2 / (1 + 6 * t)

    mesh, errors = shapes.rectangle(2, 1, kind="quad9"), []
    for steps in (16, 32):
        ticks = np.linspace(0, 0.2, steps + 1)
        knots = np.sort([*ticks, *(ticks[:-1] + 0.2 / steps * (1 - 0.5**0.5))])
        options = {
            "conductivity_factor": [0.0, 1.0],
            "initial_state": exact(mesh.points[:, 0], 0),
            "boundaries": [Boundary("right", value=np.column_stack([knots, exact(1, knots)]))],
            "time_resolution": 1,
        }
        errors.append(
            abs(history(mesh, 0.2, engine, conductivity=1, **options)() - exact(0.5, 0.2))
        )
    assert order_of(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("kind, sizes", [("tetra", (4, 8)), ("triangle6", (4, 8))])
def test_transient_solutions_converge_in_space(engine, kind, sizes):
    errors = []
    for n in sizes:
        mesh = shapes.box(n, kind=kind) if kind == "tetra" else shapes.rectangle(n, kind=kind)
        points = np.random.default_rng(0).random((200, mesh.dim))
        physics = Diffusion(
            mesh, conductivity=1, initial_state=np.cos(np.pi * mesh.points).prod(axis=1)
        )
        exact = np.cos(np.pi * points).prod(axis=1) * np.exp(-mesh.dim * np.pi**2 * 0.01)
        errors.append(rms(Model(physics, Sensors(points, time=0.01), engine=engine)() - exact))
    assert order_of(errors) == pytest.approx(physics.element_degree + 1, abs=0.25)


def test_a_point_source_meets_theis_over_four_decades(engine):
    assert np.abs(theis_errors(engine)).max() < 0.01


def test_one_huge_step_leaves_no_ringing(engine):
    options = {"initial_state": 1.0, "boundaries": COLD_ENDS, "time_resolution": 1}
    solution = history(BAR, 1e6, engine, conductivity=1.0, **options).solve()
    assert np.abs(solution.fields["temperature"]).max() < 1e-5


def test_a_level_lost_in_rounding_fails_instead_of_drifting():
    assert_allclose(history(BAR, 1e6, None, conductivity=1.0, initial_state=1.0)(), 1.0, rtol=1e-4)
    with pytest.raises(SolveError, match="rounding"):
        history(BAR, 1e12, None, conductivity=1.0, initial_state=1.0)()


def test_a_late_sudden_boundary_value_is_resolved_like_an_early_one(engine):
    ages, modes = np.logspace(-2, 0, 5), np.arange(1, 200, 2)[:, None] * np.pi / 2
    exact = 1 - (2 / modes * np.sin(modes / 4) * np.exp(-(modes**2) * ages)).sum(axis=0)
    shock = [Boundary("left", value=[[100.0, 0.0], [100.0, 1.0]])]
    model = history(BAR, [100, *(100 + ages)], engine, (0.25, 0), conductivity=1, boundaries=shock)
    assert_allclose(model(), [0.0, *exact], atol=5e-4)


def test_all_that_flows_in_is_stored(engine):
    mesh, times = shapes.rectangle(4, size=(2.0, 1.0), kind="triangle"), [0.0, 1.0, 5.0]
    options = {
        "source": 0.5,
        "source_history": [[0.0, 0.0], [2.0, 2.0], [2.0, 0.0]],
        "boundaries": [Boundary("left", flux=[[0.0, 4.0], [1.0, 0.0]])],
        "point_sources": [PointSource((1.3, 0.2), rate=[[3, 0], [3, 7], [3.01, 7], [3.01, 0]])],
    }
    solution = history(
        mesh, times, engine, conductivity=1, storage=3, initial_state=1, **options
    ).solve()
    stored = 3 * solution.fields["temperature"] @ mesh.mass_matrix().sum(axis=0)
    assert_allclose(solution.times, times)
    assert_allclose(stored, [6.0, 6 + 0.5 + 2, 6 + 2 + 2 + 0.07], rtol=1e-9)


def test_tabulated_transfer_cools_a_good_conductor_like_a_lumped_mass(engine):
    transfer, ambient, times = [[0, 0.1], [2, 0.5]], [[0, 20], [1, 20], [3, 60]], [0.5, 2.5, 4.0]

    def rate(t, u):
        return (
            2 * np.interp(t, *np.transpose(transfer)) * (np.interp(t, *np.transpose(ambient)) - u)
        )

    exact = solve_ivp(rate, (0, 4), [100.0], t_eval=times, rtol=1e-9).y[0]
    air = [Boundary("all", transfer=transfer, ambient=ambient)]
    options = {"storage": 2.0, "initial_state": 100.0, "boundaries": air}
    assert_allclose(
        history(shapes.rectangle(2), times, engine, conductivity=1e5, **options)(), exact, 5e-4
    )


def test_the_values_of_a_time_table_can_be_overridden(engine):
    heater = [Boundary("left", flux=[[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]])]
    model = history(shapes.rectangle(2), 3.0, engine, conductivity=1e3, boundaries=heater)
    assert_allclose(model(**{"left.flux": np.array([2.0, 4.0, 0.0])}), 5.0)


@pytest.mark.parametrize("degree", [1, 2])
def test_regions_settle_at_the_mean_weighted_by_storage(engine, degree):
    options = {"storage": {"soft": 1.0, "hard": 3.0}, "initial_state": {"soft": 8.0, "hard": 0.0}}
    model = history(layered(4), 100.0, engine, conductivity=1.0, element_degree=degree, **options)
    assert_allclose(model(), 2.0)
    assert_allclose(model(**{"storage.hard": 1.0, "initial_state.hard": 2.0}), 5.0)


def test_experiments_share_steps_but_not_states(engine):
    own = {"doubled": {"initial_state": 2 * SINE}, "heated": {"source": np.pi**2 * SINE}}
    physics = Diffusion(
        BAR, conductivity=1, initial_state=SINE, boundaries=COLD_ENDS, experiments=own
    )
    sensors = Sensors(
        [(0.5, 0.5)] * 3, time=[0.1, 0.2, 0.0], experiment=["doubled", "heated", "doubled"]
    )
    assert_allclose(
        Model(physics, sensors, engine=engine)(), [2 * np.exp(-0.1 * np.pi**2), 1, 2], 1e-3
    )


def test_advance_continues_a_solve(engine):
    ramp = [Boundary("left", value=[[0.0, 0.0], [1.0, 1.0]])]
    options = {"initial_state": SINE, "boundaries": ramp, "time_step": 0.01, "time_resolution": 1}
    model = history(BAR, [0.1, 0.2], engine, conductivity=1.0, **options)
    early, late = model.solve(conductivity=2.0).fields["temperature"]
    assert_allclose(model.advance(early, 0.1, 0.2, conductivity=2.0), late, atol=1e-9)
    assert_allclose(model.advance(early, 0.1, 0.1), early)


@given(st.lists(st.floats(1e-6, 1e9), min_size=1, max_size=30), st.floats(0, 1e3))
def test_steps_join_up_and_hit_every_reading_and_knot(times, knot):
    times = np.unique(times)
    physics = Diffusion(BAR, conductivity=1.0, source_history=[[knot, 0.0], [knot, 1.0]])
    steps = plan_steps(physics, 0.0, times)
    ends = [step.end for step in steps]
    assert [step.start for step in steps] == [0.0, *ends[:-1]] and ends[-1] == times[-1]
    assert {*times, *([knot] if 0 < knot < times[-1] else [])} <= set(ends)
    assert all(step.length > 0 for step in steps) and len(steps) <= 16 * (len(times) + 1)


def test_a_loggers_equal_intervals_need_few_step_lengths():
    steps = plan_steps(Diffusion(BAR, conductivity=1.0), 0.0, 0.1 * np.arange(1, 1001))
    assert len({step.length for step in steps}) == 5 and len(steps) < 1100
