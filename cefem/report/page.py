"""report.html: one page that needs no other file, no script and no network."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import jinja2

from cefem.report import densities, fit, maps, sensitivity, tables
from cefem.report.content import Results
from cefem.report.wording import percent


def render_page(results: Results, summary: Mapping[str, Any], units: Mapping[str, str]) -> str:
    """The HTML. A part that cannot be drawn is named there, and the rest stands."""
    faults: list[str] = []

    def attempt(name: str, make: Callable[[], Any]) -> Any:
        try:
            return make()
        except Exception as error:
            faults.append(f"{name} could not be drawn ({type(error).__name__}: {error}).")
            return []

    fields, solutions, artist = attempt("The maps", lambda: maps.galleries(results)) or ([], [], "")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cefem.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "rows": tables.plain_rows}
    return environment.get_template("report.html.jinja").render(
        title=_title(results),
        written=datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        summary=summary,
        uninformed=[each.name for each in results.unknowns if each.is_uninformed],
        parameters=tables.parameter_rows(results),
        entries_left_out=any(u.prior.size > tables.ENTRIES_LISTED for u in results.parameters),
        fields=tables.field_rows(results, summary["fields"]),
        readings=tables.reading_rows(results),
        checks=tables.check_rows(summary["diagnostics"]),
        has_sensors=results.sensors is not None,
        is_solid=results.mesh is not None and results.mesh.dim == 3,
        field_maps=fields,
        solution_maps=solutions,
        artist=artist,
        densities=attempt("The densities", lambda: densities.density_pictures(results)),
        fit=attempt("The fit", lambda: fit.fit_pictures(results, units)),
        histories=attempt("The histories", lambda: fit.history_pictures(results, units)),
        sobol=attempt("The Sobol indices", lambda: sensitivity.sobol_pictures(results)),
        shares=attempt("The unknowns' shares", lambda: sensitivity.sobol_by_unknown(results)),
        surrogate_miss=sensitivity.surrogate_miss(results),
        has_interactions=results.posterior.surrogate.expansion.degree > 1,
        spectra=attempt("The spectra", lambda: sensitivity.spectrum_pictures(results)),
        faults=faults,
    )


def _title(results: Results) -> str:
    names = [unknown.name for unknown in results.unknowns]
    if len(names) > 3:
        names = [*names[:2], f"{len(names) - 2} more unknowns"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
