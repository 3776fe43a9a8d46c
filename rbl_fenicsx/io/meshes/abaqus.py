"""The mesh in an input deck of Abaqus or CalculiX.

meshio is not used here because it knows no heat-transfer elements or surfaces, keeps only the
last block of nodes, and ignores where instances are placed.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.meshing import CELL_DIMENSION, GroupName
from rbl_fenicsx.io.account import left, listed
from rbl_fenicsx.io.meshes.abaqus_cards import Card, read_cards
from rbl_fenicsx.io.meshes.raw_mesh import SIMPLER, Block, RawMesh
from rbl_fenicsx.io.meshes.tag_arrays import with_named_groups
from rbl_fenicsx.io.text import read_text
from rbl_fenicsx.notices import log

_TYPES = (  # the group is the number of nodes
    (r"(?:C|DC|DCC|AC)3D(\d+)", {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron"}),
    (
        r"(?:CPS|CPEG?|CAX|DCAX|DCC?2D|AC2D|D?S|STRI|M3D|SFM3D|R3D)(\d)",
        {3: "triangle", 6: "triangle", 4: "quadrilateral", 9: "quadrilateral"},
    ),
    (r"(?:T[23]D|DC1D|R2D)(\d)", {2: "interval", 3: "interval"}),
)
_BEAMS = {"B21": 2, "B31": 2, "B22": 3, "B32": 3}
_FACES = {  # S1, S2, ... by the nodes of their element, counted from 1
    "triangle": ("interval", "12 23 31"),
    "quadrilateral": ("interval", "12 23 34 41"),
    "tetrahedron": ("triangle", "123 142 243 341"),
    "hexahedron": ("quadrilateral", "1234 5876 1562 2673 3784 4851"),
}
_CORNERS = {"triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}
_SHELL = re.compile(r"(D?S|STRI|M3D|SFM3D|R3D)\d")
_OWN_FACE = ("SPOS", "SNEG", "SP", "SN")  # the element itself, seen from one side
_JOINTS = ("TIE", "EQUATION", "MPC", "CONTACTPAIR", "GAPCONDUCTANCE", "EMBEDDEDELEMENT")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


class _Element(NamedTuple):
    kind: str
    nodes: list[int]
    shell: bool = False

    @property
    def key(self) -> frozenset[int]:
        return frozenset(self.nodes[: _CORNERS.get(self.kind, 2)])

    def sides(self) -> list["_Element"]:
        kind, sides = _FACES.get(self.kind, ("", ""))
        return [_Element(kind, [self.nodes[int(corner) - 1] for corner in side]) for side in sides.split()]


class _Unread(Exception):
    """A surface is of a kind that is not read."""


def _element_type(name: str) -> tuple[str, int]:
    if name[:3] in _BEAMS:
        return "interval", _BEAMS[name[:3]]
    for pattern, kinds in _TYPES:
        if (found := re.match(pattern, name)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    raise InputError(f"elements of type {name} are not read. {SIMPLER}")


def _reals(words: Sequence[str], count: int) -> list[float]:
    return [float(word.upper().replace("D", "E") or 0) for word in [*words, *[""] * count][:count]]


class _Deck:
    """Numbers and sets belong to a scope: an instance's name, or "" outside instances. Names ignore case."""

    def __init__(self) -> None:
        self.points: list[list[float]] = []
        self.elements: list[_Element] = []
        self.index: dict[str, dict[tuple[str, int], int]] = {"NSET": {}, "ELSET": {}}
        self.sets: dict[str, dict[tuple[str, str], list[int]]] = {"NSET": {}, "ELSET": {}}
        self.surfaces: dict[tuple[str, str], list[_Element]] = {}
        self.unread: dict[tuple[str, str], str] = {}
        self.scopes: dict[str, str] = {}
        self._side_counts: tuple[int, Counter[frozenset[int]]] = 0, Counter()
        self.spelling: dict[tuple[str, str], str] = {}
        self.internal: set[tuple[str, str]] = set()

    def _key(self, scope: str, name: str) -> tuple[str, str]:
        self.scopes.setdefault(scope.upper(), scope)
        self.spelling.setdefault((scope.upper(), name.upper()), name)
        return scope.upper(), name.upper()

    def _members(self, kind: str, scope: str, word: str) -> list[int]:
        """Look up a number or a set's name, which may begin with its instance."""
        for own, name in ((scope.upper(), word.upper()), word.upper().partition(".")[::2]):
            if name.isdecimal() and (own, int(name)) in self.index[kind]:
                return [self.index[kind][own, int(name)]]
            if (own, name) in self.sets[kind]:
                return self.sets[kind][own, name]
        what = "node" if kind == "NSET" else "element"
        raise InputError(f"there is no {what} or set {word} before it. If the file is cut off, copy it again.")

    def _add_to_set(self, kind: str, scope: str, card: Card, members: Sequence[int]) -> None:
        if kind in card.options:
            key = self._key(scope, card.options[kind])
            self.sets[kind].setdefault(key, []).extend(members)
            if "INTERNAL" in card.options:
                self.internal.add(key)

    def _nodes(self, scope: str, card: Card) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("SYSTEM is not read. List the nodes with x, y and z.")
        first = len(self.points)
        for number, *place in card.rows:
            self.index["NSET"][scope.upper(), int(number)] = len(self.points)
            self.points.append(_reals(place, 3))
        self._add_to_set("NSET", scope, card, range(first, len(self.points)))

    def _elements(self, scope: str, card: Card) -> None:
        kind, count = _element_type(card.options.get("TYPE", "").upper())
        shell = bool(_SHELL.match(card.options["TYPE"].upper()))
        numbers, first = [word for row in card.rows for word in row], len(self.elements)
        if len(numbers) % (count + 1) or not numbers:
            raise InputError(f"its elements do not all have {count} nodes. If the file is cut off, copy it again.")
        for start in range(0, len(numbers), count + 1):
            nodes = [self._members("NSET", scope, word)[0] for word in numbers[start + 1 : start + 1 + count]]
            if kind == "interval" and count == 3:  # writers disagree on where the middle node stands
                ends = np.array([self.points[node] for node in nodes])
                del nodes[np.linalg.norm(ends - ends.mean(axis=0), axis=1).argmin()]
            self.index["ELSET"][scope.upper(), int(numbers[start])] = len(self.elements)
            self.elements.append(_Element(kind, nodes, shell))
        self._add_to_set("ELSET", scope, card, range(first, len(self.elements)))

    def _set(self, scope: str, card: Card) -> None:
        kind, source = card.keyword, card.options.get("INSTANCE", scope)
        if "GENERATE" in card.options:
            spans = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2] or 1)) for row in card.rows]
            members = [
                index
                for (own, number), index in self.index[kind].items()
                if own == source.upper() and any(number in span for span in spans)
            ]
        elif kind == "NSET" and "ELSET" in card.options:
            members = [n for i in self._members("ELSET", source, card.options["ELSET"]) for n in self.elements[i].nodes]
        else:
            members = [
                index for row in card.rows for word in row if word for index in self._members(kind, source, word)
            ]
        self._add_to_set(kind, scope, card, members)

    def _free_sides(self, element: _Element) -> list[_Element]:
        if self._side_counts[0] != len(self.elements):
            distinct = {other.key: other for other in self.elements}.values()
            self._side_counts = len(self.elements), Counter(side.key for other in distinct for side in other.sides())
        return [side for side in element.sides() if self._side_counts[1][side.key] == 1]

    def _faces(self, element: _Element, label: str) -> list[_Element]:
        """CalculiX calls a shell's two faces S1 and S2, and its edges S3 to S6. Abaqus calls these E1 to E4."""
        is_solid = element.kind != "interval" and not element.shell
        if label in _OWN_FACE or (not is_solid and label in ("", "S1", "S2")):
            return [element]
        if label in ("", "EDGE"):
            return self._free_sides(element)
        if not re.fullmatch(r"[SE]\d", label) or element.kind == "interval":
            raise _Unread(f"faces called {label} are not read")
        side = int(label[1]) - (3 if element.shell and label[0] == "S" else 1)
        if not 0 <= side < len(element.sides()):
            raise InputError(f"a {element.kind} has no side {label}. Correct it.")
        return [element.sides()[side]]

    def _combined(self, scope: str, card: Card) -> None:
        operation, key = card.options["COMBINE"].upper(), self._key(scope, card.options["NAME"])
        operands: list[dict[Any, Any]] = []
        for word in (word.upper() for row in card.rows for word in row if word):
            names = [(scope.upper(), word), word.partition(".")[::2]]
            name = next((n for n in names if n in self.surfaces or n in self.unread or n in self.sets["NSET"]), None)
            if name is None:
                raise InputError(f"there is no surface {word} before it. If the file is cut off, copy it again.")
            if name in self.unread:
                raise _Unread(f"it is made of {word}, and {self.unread[name]}")
            of_faces = name in self.surfaces
            operands.append(
                {f.key: f for f in self.surfaces[name]} if of_faces else {n: n for n in self.sets["NSET"][name]}
            )
        first, *others = operands
        if operation == "UNION":
            members = [*{name: member for operand in operands for name, member in operand.items()}.values()]
        elif operation in ("INTERSECTION", "DIFFERENCE"):
            shared = operation == "INTERSECTION"
            members = [member for name, member in first.items() if all((name in other) == shared for other in others)]
        else:
            raise _Unread(f"COMBINE={operation} is not read")
        target: dict[tuple[str, str], Any] = self.surfaces if of_faces else self.sets["NSET"]
        target[key] = members

    def _surface(self, scope: str, card: Card) -> None:
        kind, key = card.options.get("TYPE", "ELEMENT").upper(), self._key(scope, card.options["NAME"])
        try:
            if "CROP" in card.options or kind not in ("NODE", "ELEMENT"):
                raise _Unread(f"{'CROP' if 'CROP' in card.options else f'TYPE={kind}'} is not read")
            if "COMBINE" in card.options:
                self._combined(scope, card)
            elif kind == "NODE":
                members = [index for row in card.rows for index in self._members("NSET", scope, row[0])]
                self.sets["NSET"].setdefault(key, []).extend(members)
            else:
                faces = self.surfaces.get(key, [])
                for name, label, *_ in ([*row, ""] for row in card.rows or [[""]]):  # no name means every element
                    indices = self._members("ELSET", scope, name) if name else range(len(self.elements))
                    faces += [face for index in indices for face in self._faces(self.elements[index], label.upper())]
                self.surfaces[key] = faces
        except _Unread as reason:
            self.unread[key] = str(reason)

    def take(self, scope: str, card: Card) -> None:
        steps = {"NODE": self._nodes, "ELEMENT": self._elements, "SURFACE": self._surface}
        steps |= {"NSET": self._set, "ELSET": self._set}
        with at(f"*{card.keyword} in {card.place}"):
            if card.keyword in _GENERATORS and card.rows:
                raise InputError("it is not read. Export the mesh with all its nodes and elements listed.")
            if card.keyword.endswith("SECTION") and "ELSET" in card.options:
                self.internal.discard(self._key(scope, card.options["ELSET"]))
            try:
                steps.get(card.keyword, lambda *_: None)(scope, card)
            except InputError:
                raise
            except (ValueError, IndexError) as error:
                raise InputError(f"a row is cut off or damaged ({str(error)[:80]}). Save the file again.") from None

    def place(self, first: int, rows: list[list[str]]) -> None:
        """Shift the nodes from `first` on, and then turn them about an axis, as an instance's rows say."""
        points = np.reshape(self.points[first:], (-1, 3))
        for row in rows:
            start, end, (angle,) = np.split(_reals(row, 7), [3, 6])
            if len(row) <= 3:
                points = points + start
            else:
                turn = Rotation.from_rotvec((end - start) / np.linalg.norm(end - start) * angle, degrees=True)
                points = turn.apply(points - start) + start
        self.points[first:] = points.tolist()


def _assembled(cards: list[Card]) -> _Deck:
    deck, parts, rest = _Deck(), {}, iter(cards)

    def until(end: str) -> Iterator[Card]:
        for card in rest:
            if card.keyword == end:
                return
            yield card
        raise InputError(f"it is cut off before *END {end[3:]}. Save or copy it again.")

    instances = any(card.keyword == "INSTANCE" for card in cards)
    for card in rest:
        if card.keyword == "PART" and not instances:
            for inner in until("ENDPART"):
                deck.take(card.options.get("NAME", ""), inner)
        elif card.keyword == "PART":
            parts[card.options["NAME"].upper()] = list(until("ENDPART"))
        elif card.keyword == "INSTANCE":
            first = len(deck.points)
            for inner in [*parts[card.options["PART"].upper()], *until("ENDINSTANCE")]:
                deck.take(card.options["NAME"], inner)
            deck.place(first, card.rows)
        elif card.keyword == "STEP":
            break
        else:
            deck.take("", card)
    placed = {card.options["PART"].upper() for card in cards if card.keyword == "INSTANCE"}
    if unplaced := [name for name in parts if name not in placed]:
        left(f"the parts {listed(unplaced)} without an instance")
    return deck


def _blocks(elements: Sequence[_Element]) -> list[Block]:
    alike = defaultdict(list)
    for element in elements:
        alike[element.kind, len(element.nodes)].append(element.nodes)
    return [Block.of(kind, np.array(rows), None, "vtk") for (kind, _), rows in alike.items()]


def _names(deck: _Deck, keys: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """A set goes by its own name, and by its instance's before it. The first is not its own if others share it."""
    uses = Counter(name for _, name in set(keys))
    names: dict[tuple[str, str], str] = {}
    for scope, name in keys:
        own = deck.spelling[scope, name]
        full = f"{deck.scopes[scope]}.{own}" if scope else own
        names[scope, name] = GroupName.of(own, full) if uses[name] == 1 else GroupName.of(full, own)
    return names


def _groups(deck: _Deck, has_own_sets: bool, path: Path) -> tuple[dict[str, list[Block]], dict[str, Indices]]:
    top = max(CELL_DIMENSION[element.kind] for element in deck.elements)
    members: list[tuple[tuple[str, str], list[Block]]] = []
    for key, indices in deck.sets["ELSET"].items():
        blocks, nodes = _blocks([deck.elements[index] for index in indices]), deck.sets["NSET"].get(key)
        # Abaqus/CAE saves a set on the boundary as its nodes and the cells that touch it.
        borders = nodes is not None and not all(np.isin(block.nodes, nodes).all() for block in blocks)
        from_gmsh = has_own_sets and re.fullmatch(r"(Line|Surface|Volume)\d+", deck.spelling[key])
        if not (borders or from_gmsh or key in deck.internal):
            members.append((key, blocks))
    unread = dict(deck.unread)
    for key, faces in deck.surfaces.items():
        facets = [face for face in faces if CELL_DIMENSION[face.kind] < top]
        members += [(key, _blocks(facets))] * bool(facets)
        if not faces or len(facets) < len(faces):
            unread[key] = "the faces of a plane mesh are no boundary; its edges are" if faces else "it is empty"
    node_sets = {key: nodes for key, nodes in deck.sets["NSET"].items() if key not in deck.internal}
    names = _names(deck, [*(key for key, _ in members), *node_sets, *unread])
    for key, reason in unread.items():
        extent = "in part " * any(blocks for own, blocks in members if own == key and key in deck.surfaces)
        left(f'the surface "{names[key]}"')
        log.warning(f'{path}: the surface "{names[key]}" was left out {extent}as a boundary, since {reason}.')
    groups: dict[str, list[Block]] = defaultdict(list)
    for key, blocks in members:
        groups[names[key]] += blocks
    return groups, {names[key]: np.array(nodes, dtype=np.int64) for key, nodes in node_sets.items()}


def read_abaqus(path: Path) -> RawMesh:
    cards = read_cards(path)
    deck = _assembled(cards)
    if not deck.elements:
        raise InputError("it has no *NODE and *ELEMENT, so it is cut off or not an Abaqus mesh. Save it again.")
    points: Array = np.array(deck.points)
    blocks = _blocks(deck.elements)
    # The format has no mark at its end.
    unused = len(points) - len(np.unique(np.concatenate([block.nodes.ravel() for block in blocks])))
    if cards[-1].rows and "INPUT" not in cards[-1].options and not read_text(path).rstrip(" \t").endswith("\n"):
        log.warning(f"{path}: its last line has no line break, so it may be cut off. Check its end.")
    elif unused and cards[-1].keyword == "ELEMENT":
        log.warning(f"{path}: {unused} nodes belong to no element, so it may be cut off. Check its end.")
    if joints := sorted({f"*{card.keyword}" for card in cards if card.keyword in _JOINTS}):
        left(", ".join(joints))
    if any(card.keyword in ("MATERIAL", "STEP") for card in cards):
        left("materials, loads and steps")
    return with_named_groups(points, blocks, *_groups(deck, any(card.keyword == "ELSET" for card in cards), path))
