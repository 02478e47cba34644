"""The PETSc options that the engine chooses, and those that users lay over them."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cefem.engines.firedrake.runtime import PETSc
from cefem.errors import InputError

Options = dict[str, Any]

# {dimension: the most unknowns that are factorised}
DIRECT_LIMITS = {2: 1_000_000, 3: 40_000}
# Multigrid copes badly with a nearly incompressible solid, and so with plastic flow.
INCOMPRESSIBLE_DIRECT_LIMITS = {2: 4_000_000, 3: 400_000}

_FAMILIES = ("snes", "ksp", "pc", "mat", "mg", "sub", "npc", "fieldsplit", "redundant")
_REPORTS = re.compile("_(monitor|view|converged_reason)")
_prefixes = itertools.count()


def linear_options(*, direct: bool, symmetric: bool, given: Mapping[str, Any]) -> Options:
    """A factorisation, or a Krylov method with algebraic multigrid.

    A `pc_type` among the `given` options brings the defaults that suit it.
    """
    chosen = ("cholesky" if symmetric else "lu") if direct else "gamg"
    method = given.get("pc_type", chosen)
    if method in ("cholesky", "lu"):
        package = {"cholesky": "cholmod", "lu": "umfpack"}[method]
        if not PETSc.Sys.hasExternalPackage(package):
            package = "mumps" if PETSc.Sys.hasExternalPackage("mumps") else "petsc"
        return {
            "ksp_type": "preonly",
            "pc_type": method,
            "pc_factor_mat_solver_type": package,
            "mat_cholmod_print": 0,
        }
    return {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": 1e-10,
        "ksp_max_it": 2000,
        "pc_type": method,
        # A hierarchy kept from another solve would make results depend on their order.
        "pc_gamg_reuse_interpolation": False,
    }


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse what PETSc refuses before it has seen a matrix."""
    for name, value in options.items():
        if not isinstance(name, str) or not re.fullmatch(rf"({'|'.join(_FAMILIES)})_\w+", name):
            raise InputError(
                f"solver_options: {name!r} is no option of PETSc's solvers; their names are like "
                '"snes_rtol", "ksp_type" or "pc_type", without a leading dash'
            )
        if not isinstance(value, str | int | float | None):
            raise InputError(
                f"solver_options: {name} must be a word, a number, true or false, but is "
                f"{value!r:.80}; write nested options in full, as in mg_levels_pc_type"
            )
    snes = PETSc.SNES().create(comm=PETSc.COMM_SELF)
    database = Database(snes, {}, options)
    with database.inserted():
        database.configure()
    snes.destroy()


class Database:
    """The options of one SNES. PETSc reads some only while it solves, and only from its table."""

    def __init__(self, snes: Any, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        self._snes, self._prefix = snes, f"cefem{next(_prefixes)}_"
        # PETSc has no way to say that a report is off, other than not to name it.
        given = {n: v for n, v in given.items() if v is not False or not _REPORTS.search(n)}
        self._options, self._unread = {**defaults, **given}, set(given)
        self._table = PETSc.Options()
        snes.setOptionsPrefix(self._prefix)

    @contextmanager
    def inserted(self) -> Iterator[None]:
        for name, value in self._options.items():
            # A bare flag means true, where a monitor would take "true" for a file's name.
            self._table[self._prefix + name] = None if value is True else value
        try:
            yield
        finally:
            self._unread = {n for n in self._unread if not self._table.used(self._prefix + n)}
            for name in self._options:
                del self._table[self._prefix + name]

    def configure(self) -> None:
        try:
            self._snes.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver_options: PETSc says: {reason_of(error)}") from None

    def refuse_unread(self) -> None:
        """After a whole solve, an option that PETSc never read is a mistake."""
        if self._unread:
            raise InputError(
                f"solver_options: PETSc did not use {', '.join(sorted(self._unread))}; check the "
                "spelling, and that it belongs to the ksp_type and pc_type in use "
                f"({self._options['ksp_type']} and {self._options['pc_type']})"
            )


def reason_of(error: Exception) -> str:
    """PETSc's own words, without its traceback."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    words = [line for line in lines[1:] if not re.match(r"\w+\(\) at ", line)]
    return " ".join(words[-1:] or lines)
