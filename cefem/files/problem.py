"""A problem file, read and checked: a model, its unknowns, the readings and the method."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cefem.arrays import Array
from cefem.engines import ENGINES, Model
from cefem.errors import InputError
from cefem.files import function, schema
from cefem.files.description import describe
from cefem.files.keys import blaming, checked, checked_model, parse, read_text
from cefem.files.suspicions import suspicions
from cefem.files.tables import MeasurementTable, read_table
from cefem.files.text import listed
from cefem.files.unknowns import Unknowns, is_prior, read_unknown
from cefem.mesh import Mesh, read_mesh
from cefem.mesh.inspection import remarks
from cefem.physics import Physics
from cefem.physics.names import one_of
from cefem.priors import Prior
from cefem.report.domains import region_of
from cefem.solving import check_keywords
from cefem.updates.ensemble import Ensemble
from cefem.updates.iterated import Iterated
from cefem.updates.mcmc import MCMC
from cefem.updates.problem import Method
from cefem.updates.single import Linear, Polynomial, Quadratic

METHODS: dict[str, Any] = {
    "iterated": Iterated,
    "linear": Linear,
    "quadratic": Quadratic,
    "polynomial": Polynomial,
    "ensemble": Ensemble,
    "mcmc": MCMC,
}
SAVING_KEYS = ("decimal", "encoding", "sheet")
COMMON_UPDATE_KEYS = ("method", "max_solves", "seed", "timeout", "check_mesh")


class Problem:
    """Reads `path` and the files that it names, and solves nothing.

    `values` is as in `read_table`, and `table` stands in for the one that the file names.
    `notes` are sentences on all that was left out, moved or assumed.
    """

    def __init__(
        self,
        path: Path,
        *,
        values: bool | None = True,
        engine: str | None = None,
        table: Path | None = None,
    ) -> None:
        self.path = path
        if engine is not None:
            one_of(engine, ENGINES, "--engine")
        with blaming(path):
            self.text, notes = read_text(path)
            self.keys = checked(schema.ProblemKeys, parse(self.text))
            self._model_keys = checked_model(self.keys.model)
            self.method = _method(self.keys.update)
            std = self._noise_level()
        self.notes = [f"{path.name}: {note}" for note in notes]
        self.mesh = self._read_mesh()
        self.unknowns = Unknowns(self.mesh)
        with blaming(path):
            physics = self._physics()
        self.table = self._read_table(table, physics, std, values)
        with blaming(path):
            self.model = self._engine_model(physics, engine) if physics else self._function(engine)

    @cached_property
    def prior(self) -> dict[str, Prior]:
        """Sorted by name, so that the order of the keys in the file changes nothing."""
        with blaming(self.path):
            if not self.unknowns:
                raise InputError(
                    "nothing is unknown. Give a coefficient a prior, as in "
                    '{ prior = "lognormal", mean = 1.0, std = 0.5 }, or use `cefem forward`'
                )
            return {
                name: self.unknowns[name].prior(region_of(name, self.mesh) if self.mesh else None)
                for name in sorted(self.unknowns)
            }

    @property
    def prior_mean(self) -> dict[str, Array | float]:
        return {name: each.spread(each.marginal.mean) for name, each in self.unknowns.items()}

    @property
    def inputs(self) -> list[Path]:
        """The files that were read."""
        mesh = [self.beside(self.keys.mesh.file)] if self.keys.mesh else []
        return [self.path, self.table.path, *mesh]

    def beside(self, name: str) -> Path:
        """A path from the file, which is relative to it and may be written the Windows way."""
        if "\0" in name:
            raise InputError(f"{self.path}: {name!r} is no file name")
        path = self.path.parent / Path(name).expanduser()
        return path if path.exists() else self.path.parent / name.replace("\\", "/")

    def _read_mesh(self) -> Mesh | None:
        if self.keys.mesh is None:
            return None
        path = self.beside(self.keys.mesh.file)
        mesh = read_mesh(path, regions=self.keys.mesh.regions)
        self.notes += [f"{path.name}: {note}" for note in remarks(mesh)]
        return mesh

    def _physics(self) -> Physics | None:
        if isinstance(self._model_keys, schema.FunctionKeys):
            return None
        if self.mesh is None:
            raise InputError('the section [mesh] is missing; add it with file = "..."')
        return describe(self._model_keys, self.mesh, self.unknowns)

    def _noise_level(self) -> float | Prior | None:
        std = self.keys.observations.std
        if is_prior(std, None):
            level = read_unknown(std, "observations.std", None).marginal
            if level.shape or level.from_normal(np.array(-40.0)) < 0:
                raise InputError("observations.std must be one lognormal, or a uniform from 0 up")
            return level
        if std is not None and (type(std) not in (int, float) or not 0 < std < np.inf):
            raise InputError(
                f"observations.std must be a positive number or a prior, but is {std!r:.80}"
                + "; for a share of each value, use relative_std = 0.05" * ("%" in str(std))
            )
        return std

    def _read_table(
        self,
        path: Path | None,
        physics: Physics | None,
        std: float | Prior | None,
        values: bool | None,
    ) -> MeasurementTable:
        keys = self.keys.observations
        if wrong := [sign for sign in keys.missing if type(sign) not in (str, int, float)]:
            raise InputError(
                f"{self.path}: observations.missing must list texts and numbers, not {wrong[0]!r}"
            )
        # Another table need not be saved the same way.
        options = keys.given(without=("file", "std", "truth", *(SAVING_KEYS if path else ())))
        table = read_table(
            path or self.beside(keys.file), physics, std=std, values=values, **options
        )
        self.notes += [f"{table.path.name}: {note}" for note in table.notes]
        return table

    def _engine_model(self, physics: Physics, engine: str | None) -> Callable[..., Any]:
        keys, sensors = self._model_keys, self.table.sensors
        assert sensors is not None and not isinstance(keys, schema.FunctionKeys)
        model = Model(physics, sensors, engine=engine, solver_options=keys.solver_options)
        model.check_unknowns({name: np.shape(mean) for name, mean in self.prior_mean.items()})
        self.notes += suspicions(physics, keys.given(), self.unknowns, self.table)
        return model

    def _function(self, engine: str | None) -> Callable[..., Any]:
        keys = self._model_keys
        assert isinstance(keys, schema.FunctionKeys)
        if engine is not None:
            raise InputError('a model of kind "python" uses no engine; leave out --engine')
        if self.keys.update.check_mesh:
            raise InputError('update.check_mesh cannot refine a model of kind "python"')
        constants = {}
        for name, given in keys.parameters.items():
            if is_prior(given, None):
                self.unknowns.stated(given, name, f"model.parameters.{name}")
            else:
                constants[name] = given
        with blaming("model.function"):
            loaded = function.load_function(keys.function, self.path.parent)
            call = "it is called with the keys of [model.parameters]"
            check_keywords(loaded, list(keys.parameters), call)
        model = function.with_constants(loaded, constants)
        return function.for_rows(model, self.table.reading_rows, len(self.table.rows))


def _method(keys: schema.UpdateKeys) -> Method:
    options = keys.given(without=COMMON_UPDATE_KEYS)
    takes = {name: {f.name for f in dataclasses.fields(kind)} for name, kind in METHODS.items()}
    for option in options.keys() - takes[keys.method]:
        owners = listed(f'"{name}"' for name in METHODS if option in takes[name])
        raise InputError(
            f'update.{option} is no option of method = "{keys.method}"; it belongs to {owners}'
        )
    if keys.method == "polynomial" and "degree" not in options:
        raise InputError('update.degree is missing, which method = "polynomial" needs')
    with blaming("[update]"):
        return METHODS[keys.method](**options)
