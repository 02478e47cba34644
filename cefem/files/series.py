"""A filter's estimates as a series for ParaView, written while it runs."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cefem.errors import InputError
from cefem.files.vtu import frame_path, write_collection, write_vtu
from cefem.mesh import Mesh
from cefem.tracking import Filter


class Series:
    """NAME.pvd, with a file for each frame in NAME_frames. It is complete after each `write`.

    The arrays lie on `mesh`, by default the filter's own.
    """

    def __init__(
        self, path: str | os.PathLike[str], tracker: Filter, *, mesh: Mesh | None = None
    ) -> None:
        if not isinstance(tracker, Filter):
            raise InputError(f"A Series takes a path and a Filter, but got {tracker!r:.80}")
        self._path, self._tracker = Path(path), tracker
        if self._path.suffix != ".pvd":
            raise InputError(f"The name of a series must end in .pvd, but is {self._path}")
        found = tracker.mesh if mesh is None else mesh
        if not isinstance(found, Mesh):
            raise InputError("This filter has no field and so no mesh: give the Series a mesh")
        self._mesh, self._times = found, list[float]()

    def write(self, extra: Mapping[str, ArrayLike] | None = None) -> None:
        """Add a frame at the filter's time, or replace the one there, with `extra` nodal arrays.

        Each nodal entry gives NAME_mean, _variance, _std, _q05 and _q95. Each single number
        gives the same as constant arrays, which ParaView can plot over time.
        """
        tracker, nodes = self._tracker, self._mesh.n_nodes
        arrays, std = {}, tracker.std
        for name, mean in tracker.mean.items():
            if mean.shape[:1] in [(), (nodes,)]:
                low, high = tracker.quantile(name, [0.05, 0.95])
                parts = {"mean": mean, "variance": std[name] ** 2, "std": std[name]}
                for suffix, values in (parts | {"q05": low, "q95": high}).items():
                    arrays[f"{name}_{suffix}"] = values if mean.shape else np.full(nodes, values)
        times = [time for time in self._times if time != tracker.time] + [tracker.time]
        write_vtu(frame_path(self._path, len(times) - 1), self._mesh, {**arrays, **(extra or {})})
        write_collection(self._path, times)
        self._times = times
