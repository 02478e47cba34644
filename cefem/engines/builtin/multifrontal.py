"""The numerical half of the multifrontal Cholesky factorisation, and solving with it."""

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.dense import PLAIN, TRANSPOSED, eliminate, matrix_at, multiply
from cefem.engines.builtin.fronts import Fronts
from cefem.engines.builtin.jit import Places, inline, kernel


@kernel
def factorise(fronts: Fronts, factor: Array, stack: Array, room: Places) -> bool:
    """Turns the matrix, laid out as its `factor`, into that. False unless positive definite."""
    for front in range(len(fronts.parent)):
        width, below = _extent(fronts, front)
        start = fronts.update_start[front]
        for entry in range(np.uint64(start), np.uint64(start + below * below)):
            stack[entry] = 0.0
        for child in range(fronts.child_start[front], fronts.child_start[front + 1]):
            _absorb(fronts, fronts.children[child], factor, stack)
        panel = matrix_at(factor, fronts.panel_start[front], width + below, PLAIN)
        if not eliminate(panel, matrix_at(stack, start, below, PLAIN), width, room):
            return False
    return True


@kernel
def substitute(
    fronts: Fronts,
    order: Places,
    factor: Array,
    right: Array,
    solution: Array,
    work: Array,
    room: Places,
) -> None:
    """Solves for each row of `right`. `work` is (3, k, len(order))."""
    outer, middle, local = work[0], work[1], work[2]
    for number in range(len(right)):
        for rank in range(len(order)):
            outer[number, rank] = right[number, order[rank]]
    for front in range(len(fronts.parent)):
        _forward(fronts, front, factor, outer, middle, local, room)
    for front in range(len(fronts.parent) - 1, -1, -1):
        _backward(fronts, front, factor, outer, middle, local, room)
    for number in range(len(right)):
        for rank in range(len(order)):
            solution[number, order[rank]] = outer[number, rank]


@inline
def _extent(fronts: Fronts, front: int) -> tuple[int, int]:
    """The number of a front's own columns, and of its rows below them."""
    width = fronts.first[front + 1] - fronts.first[front]
    return width, fronts.row_start[front + 1] - fronts.row_start[front] - width


@inline
def _absorb(fronts: Fronts, child: int, factor: Array, stack: Array) -> None:
    """Adds the lower triangle of a child's update to its parent's panel and update."""
    front = fronts.parent[child]
    width, below = _extent(fronts, front)
    size = np.uint64(_extent(fronts, child)[1])
    places = np.uint64(fronts.row_start[child + 1]) - size
    for column in range(size):
        target = np.int64(fronts.in_parent[places + column])
        source = np.uint64(fronts.update_start[child]) + column * size
        if target < width:
            start = np.uint64(fronts.panel_start[front] + target * (width + below))
            for row in range(column, size):
                factor[start + fronts.in_parent[places + row]] += stack[source + row]
        else:
            start = np.uint64(fronts.update_start[front] + (target - width) * below - width)
            for row in range(column, size):
                stack[start + fronts.in_parent[places + row]] += stack[source + row]


@inline
def _forward(
    fronts: Fronts,
    front: int,
    factor: Array,
    right: Array,
    middle: Array,
    local: Array,
    room: Places,
) -> None:
    """For the panel [L⁻¹; C]: middle = L⁻¹ right in its columns; the rows below lose C middle."""
    (width, below), (count, size) = _extent(fronts, front), right.shape
    panel, first, height = fronts.panel_start[front], fronts.first[front], width + below
    own, given = matrix_at(middle, first, size, PLAIN), matrix_at(right, first, size, PLAIN)
    multiply(1, matrix_at(factor, panel, height, PLAIN), given, 0, own, (width, count, width), room)
    bottom, passed = (
        matrix_at(factor, panel + width, height, PLAIN),
        matrix_at(local, 0, size, PLAIN),
    )
    multiply(1, bottom, own, 0, passed, (below, count, width), room)
    rows = np.uint64(fronts.row_start[front] + width)
    for number in range(count):
        for row in range(np.uint64(below)):
            right[number, fronts.rows[rows + row]] -= local[number, row]


@inline
def _backward(
    fronts: Fronts,
    front: int,
    factor: Array,
    solution: Array,
    middle: Array,
    local: Array,
    room: Places,
) -> None:
    """solution = L⁻ᵀ (middle − Cᵀ solution of the rows below), in the front's columns."""
    (width, below), (count, size) = _extent(fronts, front), solution.shape
    panel, first, height = fronts.panel_start[front], fronts.first[front], width + below
    rows = np.uint64(fronts.row_start[front] + width)
    for number in range(count):
        for row in range(np.uint64(below)):
            local[number, row] = solution[number, fronts.rows[rows + row]]
    own, known = matrix_at(middle, first, size, PLAIN), matrix_at(local, 0, size, PLAIN)
    bottom = matrix_at(factor, panel + width, height, TRANSPOSED)
    multiply(-1, bottom, known, 1, own, (width, count, below), room)
    top, found = (
        matrix_at(factor, panel, height, TRANSPOSED),
        matrix_at(solution, first, size, PLAIN),
    )
    multiply(1, top, own, 0, found, (width, count, width), room)
