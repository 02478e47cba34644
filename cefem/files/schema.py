"""The keys of a problem file. Defaults and physical checks belong to the classes they feed."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _as_name(value: Any) -> Any:
    """Groups and experiments are often called by a number."""
    if isinstance(value, list):
        return [_as_name(item) for item in value]
    return str(value) if type(value) is int else value


Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Name = Annotated[str, BeforeValidator(_as_name)]
Names = Annotated[Any, BeforeValidator(_as_name)]
Coefficient = Any
"""A number, a list, a mesh array's name, a table by region or component, or a prior."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def given(self, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
        """The keys that the file sets, in a fixed order."""
        keys = [key for key in type(self).model_fields if key in self.model_fields_set]
        return {key: getattr(self, key) for key in keys if key not in without}


class PriorKeys(Section):
    prior: Literal["normal", "lognormal", "uniform"]
    mean: Any = None
    std: Any = None
    low: Any = None
    high: Any = None
    at: list[float] | None = None
    covariance: Literal["matern", "exponential", "gaussian"] | None = None
    length: Any = None
    smoothness: Positive | None = None
    common_share: Annotated[float, Field(ge=0, le=1)] | None = None
    modes: Count | None = None
    variance_share: Annotated[float, Field(gt=0, le=1)] | None = None
    focus: Name | None = None
    remainder: bool | None = None


class MeshKeys(Section):
    file: str
    regions: str | None = None


class BoundaryKeys(Section):
    where: Names
    name: Name | None = None
    experiment: Names = None
    value: Coefficient = None
    flux: Coefficient = None
    transfer: Coefficient = None
    ambient: Coefficient = None
    displacement: Coefficient = None
    traction: Coefficient = None
    pressure: Coefficient = None


class PointSourceKeys(Section):
    position: list[float]
    rate: Coefficient
    name: Name | None = None
    experiment: Names = None


class DiffusionExperimentKeys(Section):
    source: Coefficient = None
    source_history: Coefficient = None
    initial_state: Coefficient = None


class DiffusionKeys(Section):
    kind: Literal["diffusion"]
    conductivity: Coefficient
    anisotropy: Coefficient = None
    conductivity_factor: Coefficient = None
    storage: Coefficient = None
    source: Coefficient = None
    source_history: Coefficient = None
    initial_state: Coefficient = None
    element_degree: Count | None = None
    time_resolution: Count | None = None
    time_step: Positive | None = None
    boundary: list[BoundaryKeys] = []
    point_source: list[PointSourceKeys] = []
    experiments: dict[str, DiffusionExperimentKeys] = {}
    solver_options: dict[str, Any] = {}


class SolidExperimentKeys(Section):
    load_factors: list[float] | None = None
    body_force: Coefficient = None


class SolidKeys(Section):
    kind: Literal["solid"]
    law: str | None = None
    plane: str | None = None
    bulk_modulus: Coefficient = None
    shear_modulus: Coefficient = None
    youngs_modulus: Coefficient = None
    poisson_ratio: Coefficient = None
    yield_stress: Coefficient = None
    hardening: Coefficient = None
    saturation_stress: Coefficient = None
    saturation_rate: Coefficient = None
    body_force: Coefficient = None
    load_factors: list[float] | None = None
    max_load_increment: Positive | None = None
    element_degree: Count | None = None
    volumetric: str | None = None
    boundary: list[BoundaryKeys] = []
    experiments: dict[str, SolidExperimentKeys] = {}
    solver_options: dict[str, Any] = {}


class FunctionKeys(Section):
    kind: Literal["python"]
    function: str
    parameters: dict[str, Coefficient] = {}


class ObservationsKeys(Section):
    file: str
    std: Coefficient = None
    relative_std: Positive | None = None
    columns: dict[str, str] | None = None
    missing: list[Any] = []
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Name | None = None
    snap_distance: Annotated[float, Field(ge=0)] | None = None
    drop_outside: bool | None = None
    truth: str | None = None


class UpdateKeys(Section):
    method: Literal["iterated", "linear", "quadratic", "polynomial", "ensemble", "mcmc"] = (
        "iterated"
    )
    max_solves: Count | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    timeout: Positive | None = None
    check_mesh: bool = False
    # Each of the rest belongs to some of the methods.
    chaos_degree: int | None = None
    collocation: str | None = None
    correct: str | None = None
    degree: int | None = None
    basis: Literal["local"] | None = None
    members: int | None = None
    inflation: float | None = None
    chains: int | None = None
    on: str | None = None


class ProblemKeys(Section):
    format_version: Literal[1] = 1
    mesh: MeshKeys | None = None
    model: dict[str, Any]
    observations: ObservationsKeys
    update: UpdateKeys = UpdateKeys()


ModelKeys = DiffusionKeys | SolidKeys | FunctionKeys
MODELS: dict[str, type[ModelKeys]] = {
    "diffusion": DiffusionKeys,
    "solid": SolidKeys,
    "python": FunctionKeys,
}
SECTIONS: dict[str, type[Section]] = {
    "mesh": MeshKeys,
    "observations": ObservationsKeys,
    "update": UpdateKeys,
    "model.boundary": BoundaryKeys,
    "model.point_source": PointSourceKeys,
}
