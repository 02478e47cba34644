"""The filter on transient diffusion, and its series for ParaView."""

import tracemalloc
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import cefem
from cefem.mesh.shapes import rectangle

POINTS = [(0.3, 0.2), (0.55, 0.6), (0.8, 0.4)]
TIMES = [0.05, 0.12, 0.3]


def plate(mesh, time=0.0, **options):
    options = {"conductivity": 1.0, "source": 5.0, "time_resolution": 2, **options}
    physics = cefem.Diffusion(mesh, boundaries=[cefem.Boundary("left", value=0.0)], **options)
    return cefem.Model(physics, cefem.Sensors.product(POINTS, time=time))


def marched(model, state, **values):
    """The nodal states at TIMES."""
    states = []
    for start, end in zip([0.0, *TIMES], TIMES, strict=False):
        states.append(state := model.advance(state, start, end, **values))
    return np.array(states)


def test_an_unknown_source_field_and_initial_state_come_out_as_by_least_squares():
    mesh = rectangle(4)
    model, probes = plate(mesh, TIMES), mesh.interpolation(POINTS)
    field = cefem.RandomField(
        mesh, mean=5, std=2, length=0.5, distribution="normal", modes=4, remainder=False
    )
    prior = {"source": field, "initial_state": cefem.Normal(1.0, 0.5)}

    # The temperature is affine in the five standard normal coefficients.
    corners = np.vstack([np.zeros(5), np.eye(5)])
    sources = field.transform(corners[:, :4])
    states = [
        marched(model, 1 + 0.5 * c[4], source=s) for c, s in zip(corners, sources, strict=True)
    ]
    readings = np.array([(probes @ each.T).T.ravel() for each in states])
    values, slopes = readings[1] + 0.01, (readings[1:] - readings[0]) / 0.02
    covariance = np.linalg.inv(np.eye(5) + slopes @ slopes.T)
    mean = covariance @ slopes @ (values - readings[0]) / 0.02
    last = np.array(states)[1:, -1] - states[0][-1]

    tracker = cefem.Filter(model, prior=prior)
    assert tracker.std["temperature"] == pytest.approx(np.full(25, 0.5))
    for time, row in zip(TIMES, values.reshape(3, 3), strict=True):
        tracker.assimilate(row, time=time, std=0.02)
    assert tracker.mean["temperature"] == pytest.approx(states[0][-1] + mean @ last, abs=1e-8)
    assert tracker.covariance("temperature") == pytest.approx(last.T @ covariance @ last, abs=1e-8)
    assert tracker.mean["source"] == pytest.approx(field.transform(mean[None, :4])[0], abs=1e-8)
    assert tracker.mean["initial_state"] == pytest.approx(1 + 0.5 * mean[4], abs=1e-8)


def test_a_noisy_source_spreads_the_temperature_but_not_its_boundary_value():
    mesh = rectangle(4)
    model = plate(mesh, initial_state=mesh.points[:, 0])
    tracker = cefem.Filter(
        model,
        prior={"storage": cefem.LogNormal(1, 1e-9)},
        model_noise={"source": cefem.Normal(5, 2)},
    )
    tracker.forecast(0.1)
    low, high = (model.advance(mesh.points[:, 0], 0, 0.1, source=source) for source in (5.0, 7.0))
    assert tracker.mean["temperature"] == pytest.approx(low, abs=1e-8)
    assert tracker.std["temperature"] == pytest.approx(high - low, abs=1e-8)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=1000)], ids=repr)
def test_the_modes_that_a_field_leaves_out_stay_in_its_variance_and_in_the_readings(method):
    mesh = rectangle(4)
    field = cefem.RandomField(mesh, mean=0, std=1, length=0.15, distribution="normal", modes=2)
    options = {"prior": {"u": field}, "observe": lambda u: u[:, 12], "vectorised": True}
    tracker = cefem.Filter(None, method=method, **options)
    for _ in range(20):  # the same reading again and again tells little of the first modes
        tracker.assimilate(0.5, std=0.01)
    modes = field.expansion.scaled_modes
    explained = (modes @ modes[12]) ** 2
    assert tracker.std["u"] ** 2 == pytest.approx(1 - explained, abs=0.04)


def test_a_field_that_the_model_moves_walks_with_its_own_correlation():
    mesh = rectangle(3)
    field = cefem.RandomField(mesh, mean=0, std=2, length=0.5, distribution="normal", modes=16)
    for model in (None, lambda start, end, u: u):
        tracker = cefem.Filter(model, prior={"u": field}, observe=lambda u: u, model_noise={"u": 1})
        before = tracker.covariance("u")
        tracker.forecast(2)
        assert tracker.covariance("u") == pytest.approx(before * (4 + 2) / 4, abs=1e-6)


@pytest.mark.parametrize("method", [cefem.Linear(chaos_degree=1), cefem.Ensemble(members=12)])
def test_a_fine_mesh_needs_no_matrix_of_nodes_by_nodes(method):
    mesh = rectangle(110)
    model = plate(mesh, time_resolution=1)
    values = mesh.interpolation(POINTS) @ model.advance(0.0, 0, 0.1, conductivity=1.2)
    tracker = cefem.Filter(model, prior={"conductivity": cefem.LogNormal(1, 0.2)}, method=method)
    tracemalloc.start()
    tracker.assimilate(values, time=0.1, std=0.001)
    std = tracker.std["temperature"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * mesh.n_nodes**2 / 20
    assert tracker.mean["conductivity"] == pytest.approx(1.2, abs=0.03)
    assert 0 < std.max() < 0.005
    with pytest.raises(cefem.InputError, match="from sample"):
        tracker.covariance("temperature")


def test_workers_give_the_same_bits():
    results = []
    for workers in (1, 2):
        prior = {"conductivity": cefem.LogNormal(1, 0.3)}
        with cefem.Filter(plate(rectangle(4)), prior=prior, workers=workers) as tracker:
            tracker.assimilate([0.2, 0.3, np.nan], time=0.1, std=0.05)
        results.append(tracker.mean["temperature"])
    assert np.array_equal(*results)


def test_a_steady_model_can_be_the_observation():
    model = plate(rectangle(4), time=None)
    unit = model(source=1.0)
    tracker = cefem.Filter(None, prior={"source": cefem.Normal(5, 2)}, observe=model)
    tracker.assimilate(6 * unit, std=0.1)
    assert tracker.std["source"] == pytest.approx((1 / 4 + unit @ unit / 0.01) ** -0.5)


@pytest.mark.parametrize(
    ("physics", "options", "message"),
    [
        ({}, {"prior": {"conductivty": cefem.LogNormal(1, 1)}}, "conductivity"),
        ({}, {"prior": {"temperature": cefem.Normal(0, 1)}}, "initial_state"),
        ({}, {"model_noise": {"temperature": 0.1}}, "source"),
        ({}, {"vectorised": True}, "not vectorised"),
        ({"element_degree": 2}, {}, "element_degree=1"),
    ],
)
def test_a_diffusion_that_cannot_be_tracked_is_refused(physics, options, message):
    with pytest.raises(cefem.InputError, match=message):
        model = plate(rectangle(2), **physics)
        cefem.Filter(model, **{"prior": {"source": cefem.Normal(5, 1)}, **options})


def test_a_series_is_complete_after_each_frame_and_replaces_an_older_one(tmp_path):
    def frames():
        listed = ElementTree.parse(tmp_path / "run.pvd").iter("DataSet")
        return {float(each.get("timestep")): tmp_path / each.get("file") for each in listed}

    tracker = cefem.Filter(plate(rectangle(4)), prior={"conductivity": cefem.LogNormal(1, 0.3)})
    series = cefem.Series(tmp_path / "run.pvd", tracker)
    series.write()
    tracker.forecast(0.1)
    series.write()
    tracker.assimilate([0.2, 0.3, 0.4], std=0.05)
    series.write({"truth": np.arange(25.0)})
    assert list(frames()) == [0.0, 0.1]
    arrays = meshio.read(frames()[0.1]).point_data
    assert np.array_equal(arrays["temperature_mean"], tracker.mean["temperature"])
    assert np.array_equal(
        arrays["temperature_q95"], tracker.quantile("temperature", [0.05, 0.95])[1]
    )
    assert np.all(arrays["conductivity_std"] == tracker.std["conductivity"])
    assert arrays["truth"][7] == 7

    cefem.Series(tmp_path / "run.pvd", tracker).write()
    assert list((tmp_path / "run_frames").iterdir()) == list(frames().values())


def test_a_series_needs_a_mesh_and_its_suffix(tmp_path):
    tracker = cefem.Filter(None, prior={"q": cefem.Normal(0, 1)}, observe=lambda q: q)
    with pytest.raises(cefem.InputError, match="no mesh"):
        cefem.Series(tmp_path / "run.pvd", tracker)
    with pytest.raises(cefem.InputError, match=r"end in \.pvd"):
        cefem.Series(tmp_path / "run.vtu", tracker, mesh=rectangle(1))
