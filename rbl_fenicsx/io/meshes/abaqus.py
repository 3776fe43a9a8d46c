"""The mesh in an input deck of Abaqus or CalculiX.

meshio is not used here because it knows no heat-transfer elements or surfaces, keeps only the
last block of nodes, and ignores where instances are placed.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, at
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
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]
    place: str


class _Element(NamedTuple):
    kind: str
    nodes: list[int]


def _words(line: str) -> list[str]:
    return [word.strip().strip('"') for word in re.findall(r'(?:"[^"]*"|[^,])+|(?<=,)(?=,)', line.rstrip(", \t"))]


def _lines(path: Path, within: Sequence[Path] = ()) -> Iterator[tuple[str, str]]:
    """Yield the lines that count, each with its place."""
    if path.resolve() in within:
        raise InputError(f"{path.name} includes itself. Remove that *INCLUDE.")
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if included := re.match(r"\*\s*include\s*,.*?input\s*=\s*\"?([^\",]+)", line, re.I):
            yield from _lines(path.parent / included[1].strip().replace("\\", "/"), [*within, path.resolve()])
        elif line.strip(",") and not line.startswith("**"):
            yield line, f"line {number} of {path.name}" if within else f"line {number}"


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    continued = False
    for line, place in _lines(path):
        words = _words(line)
        if line.startswith("*"):
            cards.append(_Card("".join(words.pop(0)[1:].upper().split()), {}, [], place))
        if line.startswith("*") or (continued and "=" in line):
            pairs = (word.partition("=") for word in words)
            cards[-1].options.update({key.strip().upper(): value.strip().strip('"') for key, _, value in pairs})
        elif cards:
            cards[-1].rows.append(words)
        continued = line.endswith(",") and bool(cards) and not cards[-1].rows
    return cards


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
        self.surfaces: dict[tuple[str, str], list[_Element]] = defaultdict(list)
        self.spelling: dict[tuple[str, str], str] = {}
        self.internal: set[tuple[str, str]] = set()

    def _key(self, scope: str, name: str) -> tuple[str, str]:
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

    def _add_to_set(self, kind: str, scope: str, card: _Card, members: Sequence[int]) -> None:
        if kind in card.options:
            key = self._key(scope, card.options[kind])
            self.sets[kind].setdefault(key, []).extend(members)
            if "INTERNAL" in card.options:
                self.internal.add(key)

    def _nodes(self, scope: str, card: _Card) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R" or "INPUT" in card.options:
            raise InputError("SYSTEM and INPUT are not read. List the nodes here, with x, y and z.")
        first = len(self.points)
        for number, *place in card.rows:
            self.index["NSET"][scope.upper(), int(number)] = len(self.points)
            self.points.append(_reals(place, 3))
        self._add_to_set("NSET", scope, card, range(first, len(self.points)))

    def _elements(self, scope: str, card: _Card) -> None:
        kind, count = _element_type(card.options.get("TYPE", "").upper())
        numbers, first = [word for row in card.rows for word in row], len(self.elements)
        if len(numbers) % (count + 1) or not numbers:
            raise InputError(f"its elements do not all have {count} nodes. If the file is cut off, copy it again.")
        for start in range(0, len(numbers), count + 1):
            nodes = [self._members("NSET", scope, word)[0] for word in numbers[start + 1 : start + 1 + count]]
            if kind == "interval" and count == 3:  # writers disagree on where the middle node stands
                ends = np.array([self.points[node] for node in nodes])
                del nodes[np.linalg.norm(ends - ends.mean(axis=0), axis=1).argmin()]
            self.index["ELSET"][scope.upper(), int(numbers[start])] = len(self.elements)
            self.elements.append(_Element(kind, nodes))
        self._add_to_set("ELSET", scope, card, range(first, len(self.elements)))

    def _set(self, scope: str, card: _Card) -> None:
        kind, source = card.keyword, card.options.get("INSTANCE", scope)
        if "GENERATE" in card.options:
            spans = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2])) for row in card.rows]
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

    def _surface(self, scope: str, card: _Card) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            members = [index for row in card.rows for index in self._members("NSET", scope, row[0])]
            self.sets["NSET"].setdefault(self._key(scope, card.options["NAME"]), []).extend(members)
        elif kind == "ELEMENT" and all(re.fullmatch(r"[SE]\d", row[-1], re.I) for row in card.rows):
            for name, side in card.rows:
                for element in (self.elements[index] for index in self._members("ELSET", scope, name)):
                    face, corners = _FACES[element.kind]
                    nodes = [element.nodes[int(corner) - 1] for corner in corners.split()[int(side[1]) - 1]]
                    self.surfaces[self._key(scope, card.options["NAME"])].append(_Element(face, nodes))

    def take(self, scope: str, card: _Card) -> None:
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


def _assembled(cards: list[_Card]) -> _Deck:
    deck, parts, rest = _Deck(), {}, iter(cards)

    def until(end: str) -> Iterator[_Card]:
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
    return deck


def _blocks(elements: Sequence[_Element]) -> list[Block]:
    alike = defaultdict(list)
    for kind, nodes in elements:
        alike[kind, len(nodes)].append(nodes)
    return [Block.of(kind, np.array(rows), None, "vtk") for (kind, _), rows in alike.items()]


def _groups(deck: _Deck, has_own_sets: bool) -> tuple[dict[str, list[Block]], dict[str, Indices]]:
    """Sets of one name in several instances form one group."""
    groups: dict[str, list[Block]] = defaultdict(list)
    for key, members in deck.sets["ELSET"].items():
        blocks, nodes = _blocks([deck.elements[index] for index in members]), deck.sets["NSET"].get(key)
        # Abaqus/CAE saves a set on the boundary as its nodes and the cells that touch it.
        borders = nodes is not None and not all(np.isin(block.nodes, nodes).all() for block in blocks)
        from_gmsh = has_own_sets and re.fullmatch(r"(Line|Surface|Volume)\d+", deck.spelling[key])
        if not (borders or from_gmsh or key in deck.internal):
            groups[deck.spelling[key]] += blocks
    for key, faces in deck.surfaces.items():
        groups[deck.spelling[key]] += _blocks(faces)
    node_sets: dict[str, list[int]] = defaultdict(list)
    for key, members in deck.sets["NSET"].items():
        if key not in deck.internal:
            node_sets[deck.spelling[key]] += members
    return groups, {name: np.array(members, dtype=np.int64) for name, members in node_sets.items()}


def read_abaqus(path: Path) -> RawMesh:
    cards = _cards(path)
    deck = _assembled(cards)
    if not deck.elements:
        raise InputError("it has no *NODE and *ELEMENT, so it is cut off or not an Abaqus mesh. Save it again.")
    points: Array = np.array(deck.points)
    blocks = _blocks(deck.elements)
    # The format has no mark at its end.
    unused = len(points) - len(np.unique(np.concatenate([block.nodes.ravel() for block in blocks])))
    if cards[-1].rows and not read_text(path).rstrip(" \t").endswith("\n"):
        log.warning(f"{path}: its last line has no line break, so it may be cut off. Check its end.")
    elif unused and cards[-1].keyword == "ELEMENT":
        log.warning(f"{path}: {unused} nodes belong to no element, so it may be cut off. Check its end.")
    return with_named_groups(points, blocks, *_groups(deck, any(card.keyword == "ELSET" for card in cards)))
