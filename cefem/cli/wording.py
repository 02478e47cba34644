"""Problems and results in words, for the terminal."""

from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cefem.engines import Model
from cefem.files.problem import Problem
from cefem.files.tables import MeasurementTable
from cefem.files.text import listed
from cefem.mesh import Mesh
from cefem.mesh.geometry import describe_point
from cefem.mesh.selection import AXES, describe_where
from cefem.physics import Solid
from cefem.physics.coefficients import ByRegion
from cefem.physics.table import Table
from cefem.priors import Prior, RandomField
from cefem.report.content import Results, Unknown


def understood(problem: Problem) -> str:
    """What `cefem check` prints."""
    sections = {
        "Mesh": _mesh(problem.mesh) if problem.mesh else [],
        "Model": _model(problem),
        "Unknowns": _unknowns(problem),
        "Readings": _readings(problem.table),
        "Cost": _cost(problem),
    }
    return "\n".join(
        f"{'' if number else title:10}{line}"
        for title, lines in sections.items()
        for number, line in enumerate(lines)
    )


def outcome(results: Results) -> str:
    """What `cefem run` prints."""
    posterior = results.posterior
    lines = [f"{posterior.solves:,} solves, and {posterior.solves_reused:,} reused from the store."]
    for unknown in results.unknowns:
        prior = unknown.prior
        if isinstance(prior, RandomField):
            lines.append(f"{unknown.name}: {_field_outcome(unknown)}")
        else:
            known = "" if unknown.truth is None else f"; truth {_numbers(unknown.truth)}"
            lines.append(
                f"{unknown.name} = {_numbers(unknown.mean)} +- {_numbers(unknown.std, 3)} "
                f"(prior {_numbers(prior.mean)} +- {_numbers(prior.std, 3)}{known})"
            )
    misfit = np.sqrt(np.mean(results.scaled_residuals**2))
    lines.append(f"The residuals are {misfit:.2f} times the noise (root mean square).")
    if uninformed := [each.name for each in results.unknowns if each.is_uninformed]:
        lines.append(f"The readings say next to nothing about {listed(uninformed)}.")
    if not posterior.warnings:
        lines.append("Every check passed.")
        if isinstance(results.model, Model) and "mesh_error" not in posterior.diagnostics:
            lines.append("The mesh's error was not checked: set check_mesh = true under [update].")
    return "\n".join(lines)


def written(folder: Path, names: Iterable[str]) -> str:
    return f"Wrote {listed(name for name in names if (folder / name).exists())} to {folder}."


def columns(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def budget(problem: Problem) -> int:
    """The most solves that a run makes."""
    size = sum(prior.size for prior in problem.prior.values())
    return problem.keys.update.max_solves or problem.method.default_solves(size)


def _field_outcome(field: Unknown) -> str:
    def ratio(after: Any, before: Any) -> str:
        return f"{np.sqrt(field.average(after**2) / field.average(before**2)):.0%}"

    prior, truth = field.prior, field.truth
    text = f"mean {_range(field.mean[field.domain.used])}"
    text += f", std {ratio(field.std, prior.std)} of the prior's"
    if truth is not None:
        text += f", error {ratio(field.mean - truth, prior.mean - truth)} of the prior mean's"
    return text


def _mesh(mesh: Mesh) -> Iterator[str]:
    cells = ", ".join(f"{len(block):,} {block.kind}" for block in mesh.blocks)
    size, sides = ("area", "edges") if mesh.dim == 2 else ("volume", "faces")
    yield f"{mesh.dim}-D, {mesh.n_nodes:,} nodes, {cells} cells, {size} {mesh.volume:.8g}"
    yield mesh.extent
    for title, groups, unit in [
        ("regions", mesh.regions, "cells"),
        ("boundaries", mesh.boundaries, sides),
    ]:
        named = listed((f'"{name}" ({len(each):,} {unit})' for name, each in groups.items()), 30)
        yield f"{title}: {named or 'none'}"
    if arrays := [*mesh.point_data, *mesh.cell_data]:
        yield f"arrays: {listed(arrays)}"


def _model(problem: Problem) -> Iterator[str]:
    if not isinstance(model := problem.model, Model):
        yield f"the Python function {problem.keys.model['function']}"
        return
    physics = model.physics
    if isinstance(physics, Solid):
        plane = f", plane {physics.plane}" if physics.plane else ""
        kind = f"{'plastic' if physics.plastic else 'elastic'} solid, {physics.law}{plane}"
    else:
        kind = f"{'steady' if model.sensors.time is None else 'transient'} diffusion"
    yield f"{kind}, elements of degree {physics.element_degree}, {model.engine} engine"
    if isinstance(physics, Solid):
        yield f"load factors {_numbers(physics.load_factors)}"

    def stated(key: str) -> str:
        return _value(physics.coefficients[key].value, key, problem.unknowns)

    placed = {key for each in physics.conditions for key in (each.key, each.ambient)}
    yield "; ".join(f"{key} {stated(key)}" for key in physics.coefficients if key not in placed)
    for condition in physics.conditions:
        if condition.quantity == "rate":
            place = f"at {describe_point(condition.where)}"
        else:
            nodes = len(condition.nodes(physics.mesh))
            place = f"on {describe_where(condition.where)} ({nodes:,} nodes)"
        ambient = f", ambient {stated(condition.ambient)}," if condition.ambient else ""
        during = f" in {listed(condition.experiments)}" if condition.experiments else ""
        yield f"{condition.key} {stated(condition.key)}{ambient} {place}{during}"


def _value(value: Any, key: str, unknowns: Container[str]) -> str:
    if key in unknowns or key.rpartition(".")[0] in unknowns:
        return "unknown"
    if isinstance(value, ByRegion):
        parts = value.parts.items()
        return listed(f'{_value(v, f"{key}.{name}", unknowns)} in "{name}"' for name, v in parts)
    if isinstance(value, Table):
        return f"{_range(value.values)} in a table of {len(value.knots):,} rows"
    return _range(getattr(value, "values", value))


def _unknowns(problem: Problem) -> Iterator[str]:
    if not problem.unknowns:
        yield "none"
        return
    for name, prior in problem.prior.items():
        keys, marginal = problem.unknowns[name].keys, problem.unknowns[name].marginal
        moments = f"mean {_range(marginal.mean)}, std {_range(marginal.std)}"
        if isinstance(prior, RandomField):
            yield (
                f"{name}: {keys.prior} field, {moments}, {keys.covariance}, length {keys.length}; "
                f"{prior.size} modes keep {prior.variance_share:.1%} of its variance"
            )
        else:
            yield f"{name}: {f'{prior.size} numbers, ' * bool(prior.shape)}{keys.prior}, {moments}"


def _readings(table: MeasurementTable) -> Iterator[str]:
    def unit(role: str) -> str:
        return f" {table.units[role]}" if role in table.units else ""

    yield f"{len(table.reading_rows):,} of the {len(table.rows):,} rows of {table.path.name}"
    if (sensors := table.sensors) is not None:
        axes = zip(AXES, sensors.points.T, strict=False)
        spans = ", ".join(f"{axis} {_range(values, 10)}{unit(axis)}" for axis, values in axes)
        yield f"{len(np.unique(sensors.points, axis=0)):,} positions: {spans}"
        for role, column in [("time", sensors.time), ("step", sensors.step)]:
            if column is not None:
                yield f"{len(np.unique(column)):,} {role}s: {_range(column)}{unit(role)}"
        if sensors.component is not None:
            yield f"components {listed(AXES[axis] for axis in np.unique(sensors.component))}"
        if sensors.experiment is not None:
            yield f"experiments {listed(np.unique(sensors.experiment))}"
    if table.values is not None:
        yield f"values {_range(table.values)}{unit('value')}, mean {table.values.mean():.6g}"
        if table.has_noise:
            std = table.noise_std(table.values)
            yield f"std {f'unknown, {std!r}' if isinstance(std, Prior) else _range(std)}"


def _cost(problem: Problem) -> Iterator[str]:
    if problem.unknowns:
        size = sum(prior.size for prior in problem.prior.values())
        solves, readings = budget(problem), len(problem.table.reading_rows)
        method = problem.keys.update.method
        yield f"at most {solves:,} solves for {size:,} coefficients, by the {method} method"
        yield f"their predictions take {8e-6 * solves * readings:,.1f} MB"
    if isinstance(model := problem.model, Model):
        mesh, physics = model.mesh, model.physics
        ratio = physics.element_degree / mesh.blocks[0].reference.degree
        components = mesh.dim if isinstance(physics, Solid) else 1
        equations = float(f"{mesh.used.sum() * ratio**mesh.dim * components:.2g}")
        yield f"each solve has about {equations:,.0f} equations; `cefem forward` makes one"


def _range(values: Any, digits: int = 6) -> str:
    low, high = (f"{value:.{digits}g}" for value in (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"from {low} to {high}"


def _numbers(values: Any, digits: int = 6) -> str:
    text = listed(f"{value:.{digits}g}" for value in np.ravel(values))
    return f"[{text}]" if np.ndim(values) else text
