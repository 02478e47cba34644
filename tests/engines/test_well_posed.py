"""What a Model refuses before any solve."""

import numpy as np
import pytest
from forward_cases import ring
from numpy.testing import assert_allclose

from cefem.engines import Model
from cefem.errors import InputError
from cefem.mesh import Mesh, shapes
from cefem.physics import Boundary, Diffusion, Sensors, Solid

SQUARE = shapes.rectangle(2)
CLAMP = Boundary({"x": 0.0}, displacement=[0.0, 0.0])
UNIT = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
APART = Mesh(np.vstack([UNIT, UNIT + np.array([2, 0])]), {"quad": [[0, 1, 2, 3], [4, 5, 6, 7]]})
HINGED = Mesh(np.vstack([UNIT, UNIT[1:] + 1]), {"quad": [[0, 1, 2, 3], [2, 4, 5, 6]]})


def heat(*boundaries, mesh=SQUARE, point=(0.5, 0.5), **reading):
    return Model(Diffusion(mesh, conductivity=1, boundaries=boundaries), Sensors(point, **reading))


def solid(*boundaries, mesh=SQUARE, reading=None, **options):
    physics = Solid(mesh, youngs_modulus=1, poisson_ratio=0.3, boundaries=boundaries, **options)
    return Model(
        physics, Sensors(mesh.points[0], **({"component": "x"} if reading is None else reading))
    )


def pin(x, y, /, **components):
    return Boundary({"x": x, "y": y}, displacement=components)


LEFT = Boundary({"x": 0.0}, value=1.0)
REFUSALS = {
    "nothing fixes the level": lambda: heat(Boundary("left", flux=1.0)),
    "positive transfer": lambda: heat(Boundary("left", transfer=0.0, ambient=1.0)),
    r"part around \(2.5, 0.5\)": lambda: heat(LEFT, mesh=APART),
    "in experiment 'b'": lambda: heat(
        Boundary("left", value=0, experiment="a"),
        Boundary("left", flux=1, experiment="b"),
        experiment="b",
    ),
    "slide along x and y": lambda: solid(),
    "slide along y": lambda: solid(Boundary("left", displacement={"x": 0.0})),
    "free to rotate": lambda: solid(pin(0, 0, x=0, y=0), pin(1, 0, x=0)),
    "is free to rotate": lambda: solid(
        Boundary({"x": 0, "y": 0}, displacement=[0, 0, 0]), mesh=shapes.box(2)
    ),
    "shares no node.*slide": lambda: solid(CLAMP, mesh=APART),
    "fold where its cells meet": lambda: solid(CLAMP, mesh=HINGED),
    "flux of boundary 2.*no effect": lambda: heat(
        Boundary("all", value=0), Boundary("top", flux=1)
    ),
    "value of boundary 1.*list it first": lambda: heat(LEFT, Boundary("all", value=0.0)),
    "traction of boundary 2.*no effect": lambda: solid(CLAMP, Boundary("left", traction=[0, 1])),
    "curved cells": lambda: solid(
        Boundary("left", displacement=[0, 0]), mesh=ring(2), element_degree=1
    ),
    "outside the mesh by a distance of 0.25": lambda: heat(LEFT, point=(1.25, 0.5)),
    "2-D mesh": lambda: heat(LEFT, point=(0.5, 0.5, 0.5)),
    "table in time": lambda: heat(Boundary("left", value=[[0, 0], [1, 1]])),
    "have no component": lambda: heat(LEFT, component="x"),
    "needs a component": lambda: solid(CLAMP, reading={}),
    "the mesh is 2-D": lambda: solid(CLAMP, reading={"component": "z"}),
    "needs a step from 1 to 2": lambda: solid(CLAMP, load_factors=[1, 2]),
    "at step 3": lambda: solid(CLAMP, reading={"component": "x", "step": 3}),
    "not a time": lambda: solid(CLAMP, reading={"component": "x", "time": 1}),
    "needs an experiment": lambda: heat(Boundary("left", value=0, experiment=["a", "b"])),
    "experiment 'c'.*'a'": lambda: heat(Boundary("left", value=0, experiment="a"), experiment="c"),
    "increments": lambda: solid(CLAMP, yield_stress=1.0, max_load_increment=1e-9),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_the_refusal_names_its_cause(message):
    with pytest.raises(InputError, match=message):
        REFUSALS[message]()


def test_just_enough_conditions_are_accepted():
    assert_allclose(heat(time=1.0)(), 0.0)
    assert_allclose(heat(Boundary("all", value=0.0), LEFT, point=(0, 1))(), 1.0)
    assert_allclose(
        heat(LEFT, Boundary({"x": 3}, transfer=1, ambient=2), mesh=APART, point=(2, 0))(), 2.0
    )
    assert_allclose(solid(pin(0, 0, x=0.5, y=0), pin(1, 0, y=0))(), 0.5)
    assert_allclose(solid(CLAMP, pin(2, 1, y=0.1), mesh=HINGED)(), 0.0)


def test_one_experiment_may_replace_a_common_condition():
    common, own = Boundary("left", value=1.0), Boundary("left", value=2.0, experiment="hot")
    assert_allclose(heat(common, own)(), 2.0)
