"""The mesh of an Abaqus or CalculiX input file.

meshio's reader lacks the plane-strain cells, keeps only the last *Node block, leaves an instance
where its part was drawn, and puts sets on the wrong cells when there are several blocks.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cefem.arrays import Array, Indices
from cefem.errors import InputError
from cefem.mesh.cells import CELLS
from cefem.mesh.formats.raw import Numbering, RawMesh
from cefem.mesh.normalise import check_size

PLANE = re.compile(r"(?:D?CP[ES]|CPEG|DCC?2D|AC2D|M3D|DS|STRI|S)(\d)")
SOLID = re.compile(r"(?:DC?|A)?C3D(\d+)")
LINE = re.compile(r"[TR][23]D[23]|B[23][123]|DC1D")
PLANE_KINDS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
SOLID_KINDS = {4: "tetra", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"}
UNUSABLE_SOLIDS = {5: "pyramid", 6: "wedge", 15: "wedge"}
# Our local facet for Abaqus's sides S1, S2, ...; in plane cells the two agree.
SIDES = {"tetra": [3, 0, 1, 2], "hexahedron": [4, 5, 2, 1, 3, 0]}
GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}


@dataclass
class Card:
    """A keyword line, and the data lines below it."""

    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [item.strip().strip('"') for item in line.rstrip(", ").split(",")]


class Sets(dict[str, list[int]]):
    """Ids by name. Names ignore case, and a repeated name adds to its set."""

    def spelling(self, name: str) -> str:
        return next((known for known in self if known.lower() == name.lower()), name)

    def add(self, name: str | None, ids: list[int]) -> None:
        if name:
            self.setdefault(self.spelling(name), []).extend(ids)

    def resolve(self, item: str) -> list[int]:
        """The ids of a number or a set's name, either of which may follow an instance's name."""
        for name in (item, item.partition(".")[2]):
            if name.isdigit():
                return [int(name)]
            if self.spelling(name) in self:
                return self[self.spelling(name)]
        raise InputError(f'the set "{item}" is used but never defined; export the mesh again')

    def read(self, card: Card) -> None:
        ids: list[int] = []
        for row in card.rows():
            if "GENERATE" in card.options:
                first, last, step = [*map(int, row), 1][:3]
                check_size(0, (last - first) // step)
                ids += range(first, last + 1, step)
            else:
                ids += [number for item in row if item for number in self.resolve(item)]
        self.add(card.options[card.keyword], ids)


def read_abaqus(path: Path) -> RawMesh:
    cards, instance = _single_instance(_cards(path, ()))
    node_sets, cell_sets = Sets(), Sets()
    mesh, nodes = _nodes([card for card in cards if card.keyword == "NODE"], node_sets)
    if instance:
        mesh.points = _placed(mesh.points, instance)
    cell_ids: list[int] = []
    for card in cards:
        if card.keyword == "ELEMENT":
            kind, rows = _elements(card)
            mesh.add_cells(kind, nodes.positions(rows[:, 1:]))
            cell_ids += rows[:, 0].tolist()
            cell_sets.add(card.options.get("ELSET"), rows[:, 0].tolist())
        elif card.keyword in ("NSET", "ELSET"):
            (node_sets if card.keyword == "NSET" else cell_sets).read(card)
        elif card.keyword in GENERATORS or (card.keyword == "SYSTEM" and card.lines):
            raise InputError(f"it uses *{card.keyword}; export the mesh with its nodes written out")
    cells = Numbering(cell_ids, "element")
    mesh.node_sets = {name: nodes.positions(ids) for name, ids in node_sets.items()}
    for name, ids in cell_sets.items():
        # Abaqus/CAE makes sets such as _Surf-1_S2 for its own use.
        if not name.startswith("_"):
            mesh.add_to_set(name, cells.positions(np.array(ids, int)[cells.knows(ids)]))
    for card in cards:
        if card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            _add_surface(mesh, card, cell_sets, cells)
    return mesh


def _cards(path: Path, including: tuple[Path, ...]) -> list[Card]:
    cards = [Card("", {})]
    for line in _lines(path, including):
        if line.startswith("*"):
            cards.append(_card(line))
            if source := cards[-1].options.get("INPUT"):
                cards[-1].lines += _lines(path.parent / source, including)
        else:
            cards[-1].lines.append(line)
    return cards


def _card(line: str) -> Card:
    keyword, *options = line[1:].split(",")
    pairs = (option.partition("=") for option in options)
    return Card(
        " ".join(keyword.upper().split()),
        {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs},
    )


def _lines(path: Path, including: tuple[Path, ...]) -> Iterator[str]:
    """The lines that are neither blank nor comments, with *Include files in their place."""
    if path.resolve() in including or not path.is_file():
        raise InputError(f"the included file {path} is missing, or includes itself")
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for line in map(str.strip, file):
            if line[:8].upper() == "*INCLUDE":
                source = path.parent / _card(line).options["INPUT"]
                yield from _lines(source, (*including, path.resolve()))
            elif line and not line.startswith("**"):
                yield line


def _single_instance(cards: list[Card]) -> tuple[list[Card], Card | None]:
    """The cards without those of parts that are not instanced, and the instance."""
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1:
        names = ", ".join(card.options.get("NAME", "?") for card in instances)
        raise InputError(
            f"it has {len(instances)} instances ({names}), each with its own node numbers and no "
            "nodes in common. Merge them into one part in Abaqus, and export that"
        )
    wanted = instances[0].options.get("PART", "").lower() if instances else None
    kept, skipping, in_assembly = [], False, False
    for card in cards:
        if card.keyword == "PART":
            skipping = wanted not in (None, card.options.get("NAME", "").lower())
        in_assembly = card.keyword == "END INSTANCE" or in_assembly
        # Nodes of the assembly itself are reference points, numbered apart from the mesh.
        is_reference = in_assembly and (
            card.keyword in ("NODE", "ELEMENT")
            or (card.keyword == "NSET" and _is_of_reference_points(card))
        )
        if not skipping and not is_reference:
            kept.append(card)
        skipping = skipping and card.keyword != "END PART"
    return kept, instances[0] if instances else None


def _is_of_reference_points(card: Card) -> bool:
    return "INSTANCE" not in card.options and all(row[0].isdigit() for row in card.rows())


def _nodes(cards: list[Card], node_sets: Sets) -> tuple[RawMesh, Numbering]:
    check_size(sum(len(card.lines) for card in cards), 0)
    ids, points = [], []
    for card in cards:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("its nodes are not in Cartesian coordinates; export them as such")
        rows = list(card.rows())
        node_sets.add(card.options.get("NSET"), [int(row[0]) for row in rows])
        ids += [int(row[0]) for row in rows]
        points += [[_real(item) for item in [*row, "", "", ""][1:4]] for row in rows]
    return RawMesh(np.array(points).reshape(-1, 3)), Numbering(ids, "node")


def _real(item: str) -> float:
    return float(item.lower().replace("d", "e") or 0)


def _placed(points: Array, instance: Card) -> Array:
    """An instance is first shifted, then turned about the line from a to b, in degrees."""
    for row in instance.rows():
        values = np.array([_real(item) for item in row])
        if len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
        else:
            a, axis = values[:3], values[3:6] - values[:3]
            turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
            points = a + turn.apply(points - a)
    return points


def _elements(card: Card) -> tuple[str, Indices]:
    """The kind, and rows of an id and the nodes' ids. A row may run over several lines."""
    name = card.options.get("TYPE", "").upper()
    if LINE.match(name):
        return "line", np.array([[row[0], row[1], row[-1]] for row in card.rows()], dtype=np.int64)
    plane, solid = PLANE.match(name), SOLID.match(name)
    count = int(match[1]) if (match := plane or solid) else 0
    kind = (PLANE_KINDS if plane else SOLID_KINDS).get(count)
    if kind is None:
        shape = "axisymmetric" if "AX" in name else UNUSABLE_SOLIDS.get(count, "")
        raise InputError(
            f"it has {f'{shape} ' if shape else ''}elements of type {name}, which cefem cannot "
            "use. Use plane triangles and quadrilaterals, or tetrahedra, or hexahedra"
        )
    numbers = np.array(" ".join(card.lines).replace(",", " ").split(), dtype=np.int64)
    if len(numbers) % (1 + count):
        raise InputError(f"some element of type {name} does not list {count} nodes")
    return kind, numbers.reshape(-1, 1 + count)


def _add_surface(mesh: RawMesh, card: Card, cell_sets: Sets, cells: Numbering) -> None:
    """Add the sides that a *Surface lists as cells of their own, under its name."""
    name, rows = card.options["NAME"], list(card.rows())
    if not all(len(row) > 1 and re.fullmatch(r"[SE][1-6]", row[1].upper()) for row in rows):
        mesh.notes.append(f'The surface "{name}" names no sides of cells, and is left out.')
        return
    by_side: dict[int, list[int]] = {}
    for members, side, *_ in rows:
        by_side.setdefault(int(side[1]) - 1, []).extend(cell_sets.resolve(members))
    for number, ids in by_side.items():
        chosen, first = cells.positions(ids), 0
        for kind, nodes in list(mesh.blocks):
            mine = chosen[(chosen >= first) & (chosen < first + len(nodes))] - first
            first += len(nodes)
            if len(mine):
                cell = CELLS[kind]
                local = cell.facets[SIDES.get(cell.linear_kind, range(4))[number]]
                mesh.add_to_set(name, mesh.add_cells(cell.facet_kind, nodes[mine][:, local]))
