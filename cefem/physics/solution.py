"""The full result of one solve."""

from dataclasses import dataclass

from cefem.arrays import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The readings and the fields of one solve.

    predictions  (n_readings,), in the order of the sensors
    times        (n_frames,): the distinct times of the readings, 0 for a steady model, or the
                 load steps 1, 2, ... of a solid
    fields       {name: (n_frames, n_nodes[, dim])} on the mesh's nodes; 0 at a node in no cell
    """

    predictions: Array
    times: Array
    fields: dict[str, Array]
