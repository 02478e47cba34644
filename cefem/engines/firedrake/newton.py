"""PETSc's SNES on a matrix that is a sum of parts with fixed patterns."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.firedrake.options import Database, reason_of
from cefem.engines.firedrake.runtime import PETSc
from cefem.errors import InputError, SolveError

Entries = tuple[Indices, Indices]


class LinearFailure(SolveError):
    """The linear solver failed, which another may not."""


class Equation(NamedTuple):
    """`residual(state)` is NaN where the state is impossible.

    `jacobian()` gives the values of the parts at the state last given to `residual`, or None to
    keep the matrix, and with it the preconditioner.
    """

    residual: Callable[[Array], Array]
    jacobian: Callable[[], Sequence[Array] | None]


class Newton:
    """Solves residual = 0 for all unknowns but the `held` ones, which keep their values.

    `parts` are the rows and columns of the matrix's parts. `modes` (size, k) cost little energy;
    multigrid needs them for an unknown with several `components`.
    """

    def __init__(
        self,
        size: int,
        parts: Sequence[Entries],
        held: Indices,
        defaults: Mapping[str, Any],
        given: Mapping[str, Any],
        *,
        symmetric: bool,
        components: int = 1,
        modes: Array | None = None,
    ) -> None:
        self.held = held.astype(PETSc.IntType)
        self._defaults, self._given = defaults, given
        self._matrix = _matrix(size, components, parts, symmetric)
        self._state, self._residual = self._matrix.createVecs()
        if modes is not None:
            self._matrix.setNearNullSpace(_null_space(modes, self._state))
        self._equation: Equation | None = None
        self._start()

    def solve(self, equation: Equation, guess: Array, *, negligible: float = 0.0) -> Array:
        """A residual with a norm below `negligible` ends the iteration, unless snes_atol is set."""
        self._state.array_w[:] = guess
        if "snes_atol" not in self._given:
            self._snes.setTolerances(atol=max(negligible, 1e-300))
        self._equation = equation
        try:
            self._run(lambda: self._snes.solve(None, self._state))
        finally:
            self._equation = None
        if (reason := self._snes.getConvergedReason()) < 0:
            raise self._failure(_name(PETSc.SNES.ConvergedReason, reason))
        if self._snes.getLinearSolveIterations():
            self._database.refuse_unread()
        return self._state.array_r.copy()

    def linear_step(self, values: Sequence[Array], residual: Array, move: Array) -> Array:
        """Newton's step for the matrix of `values`, when the held unknowns go by `move`."""
        self._matrix.setValuesCOO(_joined(values))
        self._state.array_w[:], self._residual.array_w[:] = 0.0, -residual
        self._state.array_w[self.held] = move
        self._matrix.zeroRowsColumns(self.held, 1.0, self._state, self._residual)
        self._residual.array_w[self.held] = 0.0
        ksp = self._snes.getKSP()
        ksp.setOperators(self._matrix)
        self._run(lambda: ksp.solve(self._residual, self._state))
        if ksp.getConvergedReason() < 0:
            raise self._failure("DIVERGED_LINEAR_SOLVE")
        step = self._state.array_r.copy()
        step[self.held] = move
        return step

    def _start(self) -> None:
        """A new SNES, as one that has failed or was interrupted may keep flags and locks."""
        self._snes = snes = PETSc.SNES().create(comm=PETSc.COMM_SELF)
        # Python cannot collect a cycle that runs through PETSc.
        owner = (weakref.proxy(self),)
        snes.setFunction(_form_residual, self._residual, args=owner)
        snes.setJacobian(_form_jacobian, self._matrix, args=owner)
        self._database = Database(snes, self._defaults, self._given)
        with self._database.inserted():
            self._database.configure()

    def _run(self, action: Callable[[], None]) -> None:
        try:
            with self._database.inserted(), np.errstate(all="ignore"):
                action()
        except BaseException as error:
            self._state, self._residual = self._matrix.createVecs()
            self._start()
            if not isinstance(error, PETSc.Error):
                raise
            if error.__cause__ is not None:  # from a callback: Ctrl-C, or a failed compilation
                raise error.__cause__ from None
            if error.ierr in (56, 86, 92):  # unsupported, unknown type, no such factorisation
                raise InputError(f"solver_options: PETSc says: {reason_of(error)}") from None
            raise LinearFailure(f"PETSc stopped: {reason_of(error)}") from None

    def _failure(self, reason: str) -> SolveError:
        ksp, steps = self._snes.getKSP(), self._snes.getIterationNumber()
        failure = SolveError(f"PETSc's SNES ended with {reason} after {steps} Newton steps")
        if reason == "DIVERGED_LINEAR_SOLVE":
            method = ksp.getPC().getType()
            mend = "" if method in ("lu", "cholesky") else '; pc_type = "lu" is sturdier'
            failure = LinearFailure(
                f"PETSc's KSP ended with {_name(PETSc.KSP.ConvergedReason, ksp.reason)} after "
                f"{ksp.getIterationNumber()} iterations with pc_type {method}{mend}"
            )
            self._start()
        return failure


def _form_residual(snes: Any, state: Any, residual: Any, newton: Any) -> None:
    values = newton._equation.residual(state.array_r)
    values[newton.held] = 0.0
    residual.array_w[:] = values


def _form_jacobian(snes: Any, state: Any, matrix: Any, preconditioner: Any, newton: Any) -> None:
    if (values := newton._equation.jacobian()) is not None:
        preconditioner.setValuesCOO(_joined(values))
        preconditioner.zeroRowsColumns(newton.held)
    if matrix != preconditioner:
        matrix.assemble()


def _matrix(size: int, components: int, parts: Sequence[Entries], symmetric: bool) -> Any:
    matrix = PETSc.Mat().create(comm=PETSc.COMM_SELF)
    matrix.setSizes((size, size), bsize=components)
    matrix.setType("seqaij")
    rows, columns = (np.concatenate(each, dtype=PETSc.IntType) for each in zip(*parts, strict=True))
    matrix.setPreallocationCOO(rows, columns)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def _null_space(modes: Array, like: Any) -> Any:
    vectors = [like.duplicate() for _ in modes.T]
    for vector, mode in zip(vectors, np.linalg.qr(modes)[0].T, strict=True):
        vector.array_w[:] = mode
    return PETSc.NullSpace().create(vectors=vectors, comm=PETSc.COMM_SELF)


def _joined(values: Sequence[Array]) -> Array:
    return values[0] if len(values) == 1 else np.concatenate(values)


def _name(reasons: type, number: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == number), str(number))
