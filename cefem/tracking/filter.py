"""The filter that a user steps as data arrive."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array, Mask, finite_array, whole_number
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.priors import Prior, RandomField
from cefem.priors.joint import JointPrior
from cefem.threads import one_blas_thread
from cefem.tracking.chaos_form import ChaosForm
from cefem.tracking.coordinates import Coefficients, Layout
from cefem.tracking.ensemble_form import EnsembleForm
from cefem.tracking.health import Health, Innovation, innovation
from cefem.tracking.model_noise import ModelNoise
from cefem.tracking.readings import NoiseFunction, Readings
from cefem.tracking.statistics import State
from cefem.tracking.system import System, Where
from cefem.tracking.vectors import Form, Placed, Update
from cefem.updates.ensemble import Ensemble
from cefem.updates.problem import Method
from cefem.updates.single import Linear, SingleUpdate


class Filter:
    """Tracks the extended state x = (u, q): x_f = f(x, w), then x_a = x_f + φ(ŷ) − φ(y_f).

    model        f(start, end, **entries) -> {name: value at `end`} for the entries that move; a
                 transient diffusion `Model`, whose state is "temperature"; or None if none moves
    prior        the entries at the starting `time`
    observe      h(**entries) -> the readings without noise; a `Model` brings its own
    model_noise  {entry: std of its random walk over unit time}, and {further keyword of f: prior}
    method       Linear (the default), Quadratic, Polynomial or Galerkin on a chaos, or Ensemble
    vectorised   f and h take and return arrays with a leading axis of nodes

    f and h get the keywords that they name. `workers`, `executor` and `timeout` are as in
    `identify`; with them, use the filter in a `with` block. A step that raises changes nothing.
    """

    def __init__(
        self,
        model: Callable[..., Any] | None,
        *,
        prior: Mapping[str, Prior],
        observe: Callable[..., Any] | None = None,
        model_noise: Mapping[str, ArrayLike | Prior] | None = None,
        method: Method | None = None,
        time: float = 0.0,
        vectorised: bool = False,
        seed: int = 0,
        workers: int | None = 1,
        executor: Any = None,
        timeout: float | None = None,
    ) -> None:
        self.prior = JointPrior(prior).priors
        self._time, self._seed = _number(time), whole_number(seed, "seed", minimum=0)
        self._method = Linear() if method is None else method
        self._form = _form(self._method, self._seed)
        self._steps, self._health = 0, Health()
        self._innovation: Innovation | None = None
        rng = np.random.default_rng([self._seed])
        entries = {name: Coefficients(entry, rng) for name, entry in self.prior.items()}
        self._noise = ModelNoise(model_noise, entries, rng)
        where = Where(bool(vectorised), workers, executor, timeout)
        self._system = System(model, observe, self.prior, self._noise.priors, where)
        try:
            with one_blas_thread():
                self._begin(Layout(entries), rng)
        except BaseException:
            self.close()
            raise

    def forecast(self, time: float) -> None:
        """Run the model on to `time`."""
        self._step(self._checked_time(time), None)

    def assimilate(
        self,
        values: ArrayLike,
        *,
        time: float | None = None,
        std: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        noise: NoiseFunction | None = None,
    ) -> None:
        """Forecast to `time`, if given, and update by the readings `values`; NaN is missing.

        Their noise is one of `std`, `covariance` and `noise`, as in `Observations`.
        """
        end = self._time if time is None else self._checked_time(time)
        readings = Readings(values, std, covariance, noise)
        self._system.check_readings(len(readings))
        if isinstance(self._method, Ensemble):
            self._method.check_noise(is_gaussian=noise is None)
        self._step(end, readings if readings.present.any() else None)

    @property
    def time(self) -> float:
        return self._time

    @property
    def mean(self) -> dict[str, Any]:
        return {name: mean.copy() for name, (mean, _) in self._state.moments.items()}

    @property
    def std(self) -> dict[str, Any]:
        return {name: np.sqrt(variance) for name, (_, variance) in self._state.moments.items()}

    def covariance(self, name: str) -> Array:
        """Between the k values of one entry, shape (k, k)."""
        return self._state.marginal(name).covariance_matrix()

    def quantile(self, name: str, q: ArrayLike) -> Array:
        """Value by value; several levels `q` give a leading axis."""
        levels = finite_array(q, "q")
        if np.any((levels < 0) | (levels > 1)):
            raise InputError(f"q must lie between 0 and 1, but is {levels}")
        return self._state.marginal(name).quantile(levels)

    def sample(self, count: int, *, seed: int = 0) -> dict[str, Array]:
        """Joint draws of all entries, each of shape (count, *shape)."""
        rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
        return self._state.sample(whole_number(count, "count"), rng)

    @property
    def innovation_ratio(self) -> float:
        """The last readings' distance from their forecast, over its spread: about 1 on track."""
        return np.nan if self._innovation is None else self._innovation.ratio

    @property
    def on_track(self) -> bool:
        """Whether the recent readings agreed with their forecasts."""
        return self._health.on_track

    @property
    def warnings(self) -> list[str]:
        """Plain sentences on the whole run so far; empty when every check passed."""
        return self._health.warnings

    @property
    def solves(self) -> int:
        """The runs of the model so far; a vectorised call counts once for each node."""
        return self._system.solves

    @property
    def mesh(self) -> Mesh | None:
        """That of the model, or else of the first field."""
        if self._system.heat is not None:
            return self._system.heat.model.mesh
        return next((p.mesh for p in self.prior.values() if isinstance(p, RandomField)), None)

    def close(self) -> None:
        """End the workers. The results stay readable."""
        self._system.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        lines, std = [f"Filter at time {self._time:g}, after {self.solves:,} solves"], self.std
        for name, mean in self.mean.items():
            text = f": {mean.size:,} values" if mean.shape else f" = {mean:.6g} ± {std[name]:.3g}"
            lines.append(f"  {name}{text}")
        return "\n".join(lines + [f"  Warning: {sentence}" for sentence in self.warnings])

    def _begin(self, layout: Layout, rng: np.random.Generator) -> None:
        values = sum(int(np.prod(shape)) for shape in self._system.shapes.values())
        self._form.check_size(layout.size + self._noise.size, layout.size + values)
        self._state = State(layout, self._form.prior(layout.size, rng))
        self._placed: Placed | None = None  # a forecast, which goes on from its own nodes
        if self._system.heat is not None:
            _, placed = self._present(rng)
            initial, solved = self._system.advance(layout.values(placed.values), 0.0, 0.0)
            layout, table = layout.moved(placed.values, initial)
            self._state, self._placed = _gathered(layout, table, placed, solved, rng)
            self._health.check_failures(*self._system.failures, self._time)

    def _step(self, end: float, readings: Readings | None) -> None:
        if end == self._time and readings is None:
            return
        rng = np.random.default_rng([self._seed, self._steps + 1])
        is_forecast = end > self._time
        self._system.forget_failures()
        with one_blas_thread():
            state, placed = self._forecast(end, rng) if is_forecast else self._present(rng)
            if readings is not None:
                update, self._innovation = self._update(state.layout, placed, readings, rng)
                self._check_update(state.layout, update, self._innovation, end)
                state = State(state.layout, update.vector)
        self._state, self._time, self._steps = state, end, self._steps + 1
        self._placed = replace(placed, lost=0.0) if readings is None else None
        self._health.check_compression(placed.lost, end)
        self._health.check_failures(*self._system.failures, end)

    def _present(self, rng: np.random.Generator) -> tuple[State, Placed]:
        state = self._state
        return state, self._placed or self._form.place(
            state.vector, state.layout.parameters, 0, rng
        )

    def _forecast(self, end: float, rng: np.random.Generator) -> tuple[State, Placed]:
        layout, placed, noise = self._state.layout, self._placed, self._noise
        if placed is None or noise.size:
            placed = self._form.place(self._state.vector, layout.parameters, noise.size, rng)
        values = layout.values(placed.values) | noise.keywords(placed.normal)
        moved, solved = self._system.advance(values, self._time, end)
        layout, table = layout.moved(placed.values, moved)
        table = noise.walked(layout, table, placed.normal, end - self._time)
        return _gathered(layout, table, placed, solved, rng)

    def _update(
        self, layout: Layout, placed: Placed, readings: Readings, rng: np.random.Generator
    ) -> tuple[Update, Innovation]:
        nodes, table = placed.nodes, placed.values
        predictions, solved = self._system.observe(layout.values(table))
        self._system.check_readings(len(readings))
        if not solved.all():
            joint = nodes.repaired(np.hstack([table, predictions]), solved, rng)
            table, predictions = np.split(joint, [table.shape[1]], axis=1)
        surprise = innovation(nodes.vector(predictions), readings, rng)
        return nodes.update(table, predictions, readings, rng), surprise

    def _check_update(
        self, layout: Layout, update: Update, surprise: Innovation, time: float
    ) -> None:
        self._health.check_innovation(surprise, time)
        self._health.check_update(update, time)
        constants = [
            name
            for name, entry in layout.entries.items()
            if isinstance(entry, Coefficients) and not self._noise.acts_on(name)
        ]
        if isinstance(self._method, Ensemble) and constants:
            members, inflation = update.vector.count, self._method.inflation
            self._health.check_sampling(surprise, members, inflation, constants[0], time)

    def _checked_time(self, time: float) -> float:
        end = _number(time)
        if end < self._time:
            raise InputError(
                f"time is {end!r}, but the filter is already at {self._time!r} and cannot go "
                "back. Give the readings in order."
            )
        return end


def _form(method: Method, seed: int) -> Form:
    if isinstance(method, Ensemble):
        return EnsembleForm(method)
    if isinstance(method, SingleUpdate):
        return ChaosForm(method, seed)
    raise InputError(
        "A filter's method must be cefem.Linear(), Quadratic(), Polynomial(degree=...), "
        f"Galerkin(basis=...) or Ensemble(), but is {method!r:.80}"
    )


def _gathered(
    layout: Layout, table: Array, placed: Placed, solved: Mask, rng: np.random.Generator
) -> tuple[State, Placed]:
    """The state that has the values `table` at the nodes of `placed`, where those are `solved`."""
    if not solved.all():
        table = placed.nodes.repaired(table, solved, rng)
    return State(layout, placed.nodes.vector(table)), replace(placed, values=table)


def _number(time: Any) -> float:
    number = finite_array(time, "time")
    if number.ndim or np.asarray(time).dtype.kind not in "fiu":
        raise InputError(f"time must be one number in the model's units, but is {time!r:.80}")
    return float(number)
