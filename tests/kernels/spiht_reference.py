"""A plain SPIHT decoder, written from docs/codec-format.md. It takes a whole description."""

import math
from bisect import bisect_right
from collections import defaultdict

import numpy as np

from tests.kernels.range_reference import RangeDecoder

COEFFICIENT, DESCENDANTS, GRANDCHILDREN = range(3)
FAR = (2, 12, 6)
TEST_TABLES = {"near": (9, 2, 12), "family": (5, *FAR)}
KIND_TABLES = {
    "setting": (2, 4, 3, 5),
    "like": (3, *FAR),
    "group_setting": (3, 2, 4),
    "group_like": (6, 6),
    "sign": (5, 3, 25),
    "refinement": (5, 3, 12),
}


def fine(evidence):
    return bisect_right((1, 2, 3, 4, 6, 8, 12, 17, 26, 44, 90), evidence)


def coarse(evidence):
    return min((fine(evidence) + 1) // 2, 5)


def offset(plane):
    return (27 << plane) >> 6


def children(node):
    return range(max(4 * node, 1), 4 * node + 4)


def place(node):
    """Level, orientation, y and x."""
    if node < 4:
        return int(node > 0), max(node - 1, 0), 0, 0
    level, orientation, y, x = place(node // 4)
    return level + 1, orientation, 2 * y + node % 4 // 2, 2 * x + node % 2


NODES = {place(node): node for node in range(1, 256)}


def neighbours(node):
    """Along the subband's edges, across them, at the corners, and the cousins."""
    level, orientation, y, x = place(node)
    upright, flat = [(-1, 0), (1, 0)], [(0, -1), (0, 1)]
    steps = (
        *((flat, upright) if orientation else (upright, flat)),
        [(-1, -1), (-1, 1), (1, -1), (1, 1)],
    )
    groups = [[(level, orientation, y + dy, x + dx) for dy, dx in group] for group in steps]
    groups.append([(level, (orientation + turn) % 3, y, x) for turn in (1, 2)])
    return [[NODES[at] for at in group if at in NODES] for group in groups]


class Tree:
    def __init__(self):
        self.own, self.near, self.kin, self.set_own, self.set_near = (
            defaultdict(int) for _ in range(5)
        )
        self.signs, self.values = defaultdict(int), {}
        self.lip, self.lis, self.lsp = set(), {}, set()

    def double_evidence(self):
        for evidence in (self.own, self.near, self.kin, self.set_own, self.set_near):
            evidence.update({node: 2 * min(amount, 100) for node, amount in evidence.items()})


class Stop(Exception):
    pass


class Decoder:
    def __init__(self, components, bands, priors, data):
        """A component is (values, levels, is_chroma, roots), and a band (parent, like, kind)."""
        self.components, self.bands, self.coder = components, bands, RangeDecoder(data)
        self.weights, flat = {}, priors.astype(int)
        for group, count, tables in (("test", 3, TEST_TABLES), ("kind", 4, KIND_TABLES)):
            for index in range(count):
                for name, shape in tables.items():
                    table, flat = np.split(flat, [math.prod(shape)])
                    self.weights[group, index, name] = table.reshape(shape)
        self.trees, self.decisions, self.next_flag = {}, 0, 0

    def run(self):
        try:
            for self.plane in reversed(range(self.coder.bits(4))):  # noqa: B020
                self.plane_class = min(max(self.plane - 2, 0), 3)
                for one_pass in (self.coefficients, self.sets, self.refinement):
                    for band in range(len(self.bands)):
                        for index, (_, _, _, roots) in enumerate(self.components):
                            for root in roots:
                                self.visit(one_pass, band, index, root)
        except Stop:
            pass
        for (band, index, root), tree in self.trees.items():
            values, levels = self.components[index][:2]
            rows, columns = values.shape[1] >> levels, values.shape[2] >> levels
            for node, value in tree.values.items():
                level, orientation, y, x = place(node)
                side, (down, right) = 1 << max(level - 1, 0), divmod(orientation + (node > 0), 2)
                at = (
                    (root // columns + down * rows) * side + y,
                    (root % columns + right * columns) * side + x,
                )
                values[band][at] = value

    def visit(self, one_pass, band, index, root):
        parent, like, self.kind = self.bands[band]
        _, self.levels, self.is_chroma, _ = self.components[index]
        self.like = self.trees.get((like, index, root)) or Tree()
        self.tree, self.root_siblings = self.trees.get((band, index, root)), 0
        if not self.tree:
            if one_pass != self.sets or not (parent < 0 or (parent, index, root) in self.trees):
                return
            self.group(band, index, root, self.trees.get((parent, index, root)) or Tree())
        if self.tree:
            one_pass(self.tree)
        if self.decisions >= self.next_flag:
            if self.coder.bit(32768 - 256):
                raise Stop
            self.next_flag = self.decisions + 48 + self.decisions // 48

    def decide(self, *picks):
        total = min(max(sum(self.weights[table][at] for table, at in picks), -14336), 14336)
        steps = total >> 4
        unlikely = int(32768 / (1 + math.exp(abs(steps) / 128)) + 0.5)
        zero_chance = unlikely if steps > 0 else 32768 - unlikely
        bit = self.coder.bit(zero_chance)
        for table, at in picks:
            self.weights[table][at] += (zero_chance + (bit - 1) * 32768 + 512) >> 10
        return bit

    def depth(self, node):
        return node and place(node)[0] + 4 - self.levels

    def test(self, test, node, siblings, near, family, kin, like_near, like_own):
        self.decisions += 1
        busy, depth = int(fine(near) > 3), self.depth(node)
        inner = int(node > 0 and sum(map(len, neighbours(node)[:3])) == 8)
        return self.decide(
            (("kind", self.kind, "setting"), (int(self.is_chroma), self.plane_class, test, depth)),
            (("test", test, "near"), (siblings, inner, fine(near))),
            (("test", test, "family"), (depth, busy, fine(family), coarse(kin))),
            (("kind", self.kind, "like"), (test, busy, fine(like_near), coarse(like_own))),
        )

    def group(self, band, index, root, parent):
        self.decisions += 1
        has_children = int(any(each[0] == band for each in self.bands))
        like = coarse(self.like.own[0] + 2 * self.like.set_own[0])
        if not self.decide(
            (
                ("kind", self.kind, "group_setting"),
                (int(self.is_chroma) if self.levels else 2, has_children, self.plane_class),
            ),
            (
                ("kind", self.kind, "group_like"),
                (like, coarse(parent.own[0] // 2 + parent.set_own[0])),
            ),
        ):
            return
        tree = self.tree = self.trees[band, index, root] = Tree()
        tree.lis = {0: DESCENDANTS} if self.levels else {}
        found = self.coefficient(
            tree, 0, 1 + 2 * has_children, implied=not has_children and not self.levels
        )
        self.root_siblings = 2 if found else 1 if has_children else 7

    def coefficient(self, tree, node, siblings, implied=False):
        family = (
            3 * tree.own[node // 4] + tree.near[node // 4] // 2 if node else 2 * tree.set_own[0]
        )
        evidence = (
            tree.near[node],
            family,
            tree.kin[node],
            self.like.near[node],
            self.like.own[node],
        )
        if not implied and not self.test(COEFFICIENT, node, siblings, *evidence):
            tree.lip.add(node)
            return False
        tree.lip.discard(node)
        context = (self.depth(node), place(node)[1], 12 + tree.signs[node])
        sign = 1 - 2 * self.decide((("kind", self.kind, "sign"), context))
        tree.values[node], tree.own[node] = sign * ((1 << self.plane) + offset(self.plane)), 1
        *around, cousins = neighbours(node) if node else [[]] * 4
        for group, weight, sign_weight in zip(around, (3, 2, 1), (1, 5, 0), strict=True):
            for other in group:
                tree.near[other] += weight
                tree.signs[other] += sign * sign_weight
        for other in cousins:
            tree.kin[other] += 1
        return True

    def coefficients(self, tree):
        tree.double_evidence()
        for node in sorted(tree.lip):
            self.coefficient(tree, node, 0)

    def descendants(self, tree, node, siblings):
        """Whether they are significant, and whether a child is."""
        *around, cousins = neighbours(node) if node else [[]] * 4
        near = node and tree.set_near[node] + sum(tree.near[each] for each in children(node)) // 2
        if siblings != 7 and not self.test(
            DESCENDANTS, node, siblings, near,
            4 * tree.own[node] + tree.near[node] + tree.kin[node],
            sum(tree.set_own[other] for other in cousins),
            self.like.set_near[node] + self.like.own[node], self.like.set_own[node],
        ):  # fmt: skip
            return False, False
        tree.set_own[node], found = 1, False
        tree.kin[node] += 2 * (node > 0)
        for group, weight in zip(around, (2, 2, 1), strict=True):
            for other in group:
                tree.set_near[other] += weight
        for child in children(node):
            state = 1 + 2 * (child % 4) + found
            found |= self.coefficient(
                tree, child, state, implied=state == 7 and place(child)[0] == self.levels
            )
        return True, found

    def sets(self, tree):
        listed_now, significant = set(), set()
        for node in range(64):
            is_new, found = False, True
            if tree.lis.get(node) == DESCENDANTS:
                siblings = self.root_siblings if node == 0 else 0
                if node in listed_now:
                    siblings = 1 + 2 * (node % 4) + bool(significant & set(children(node // 4)))
                is_new, found = self.descendants(tree, node, siblings)
                if is_new:
                    significant.add(node)
                    tree.lis[node] = GRANDCHILDREN if place(node)[0] + 1 < self.levels else None
            if tree.lis.get(node) == GRANDCHILDREN:
                near, own, like_sets, like_own = (
                    sum(evidence[child] for child in children(node))
                    for evidence in (tree.set_near, tree.own, self.like.set_own, self.like.own)
                )
                evidence = near, 2 * own, tree.own[node], 2 * like_sets, like_own
                if not found or self.test(GRANDCHILDREN, node, int(is_new), *evidence):
                    tree.lis |= {node: None} | dict.fromkeys(children(node), DESCENDANTS)
                    listed_now.update(children(node))

    def refinement(self, tree):
        for node in sorted(tree.lsp):
            self.decisions += 1
            age = (tree.own[node] > 2) + (tree.own[node] > 4)
            bit = self.decide(
                (("kind", self.kind, "refinement"), (self.depth(node), age, fine(tree.near[node])))
            )
            change = (bit << self.plane) + offset(self.plane) - offset(self.plane + 1)
            tree.values[node] += change if tree.values[node] > 0 else -change
        tree.lsp = set(tree.values)
