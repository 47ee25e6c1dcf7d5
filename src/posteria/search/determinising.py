"""Reducing a lattice to one path for each sequence of words, within a beam.

kaldifst cannot determinise weights of two costs and a string. The method is that of Povey et al.
(2012), which is short for a lattice without cycles. `[0][:0]` is an empty list with a type.
"""

import heapq

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.search.lattice import FRAME, LABEL, SOURCE, TARGET

END = -1
"""The label that ends a sentence, and the target of a final weight in unordered arcs."""


@compiled()
def determinised(
    steps: Ints, first: Ints, costs: Floats, onward: Floats, limit: float, most: int
) -> tuple[list[int], list[int]]:
    """Return arcs as flat rows of (source, target, label, frame, first, stop), and their steps.

    A node is a set of members: the tokens at which the next word or the end can follow, each with
    the steps to it that no arc has taken yet. Nodes are made best first, as far as the limit. There
    are no arcs if they would be more than `most`.
    """
    arcs, taken, held = [0][:0], [0][:0], [0][:0]
    tokens, held_from, owed = [0][:0], [0], [0.0][:0]  # by member
    members_from, before = [0], [0.0][:0]  # by node
    known, waiting = {0: 0}, [(0.0, -1, 0)]
    best, last = np.full(len(onward), np.inf), np.empty(len(onward), np.int64)
    seed = np.empty(len(onward), np.int64)  # the member that a token's last step left, if any
    while waiting:
        _, node, label = heapq.heappop(waiting)
        top, pending = 0, 0
        if node < 0:
            top, pending, best[-1], last[-1], seed[-1] = len(best) - 1, 1, 0.0, -1, -1
        for m in range(members_from[max(node, 0)], members_from[node + 1]):
            if label == END and tokens[m] == 0:
                at = len(taken)
                for i in range(held_from[m], held_from[m + 1]):
                    taken.append(held[i])
                for value in (node, END, 0, 0, at, len(taken)):
                    arcs.append(value)
            for s in range(first[tokens[m]], first[tokens[m] + 1]):
                to = steps[s, TARGET]
                if steps[s, LABEL] == label and owed[m] + costs[s] < best[to]:
                    top, pending = max(top, to), pending + (best[to] == np.inf)
                    best[to], last[to], seed[to] = owed[m] + costs[s], s, m
        if label == END:
            continue

        # Go on to the tokens before the next word, and spell out the way to each.
        found, paths, ends, frame, least = [0][:0], [0][:0], [0], 0, np.inf
        while pending:
            if best[top] < np.inf:
                pending, is_member = pending - 1, top == 0
                for s in range(first[top], first[top + 1]):
                    to = steps[s, TARGET]
                    if steps[s, LABEL]:
                        is_member = True
                    elif best[top] + costs[s] < best[to]:
                        pending += best[to] == np.inf
                        best[to], last[to], seed[to] = best[top] + costs[s], s, -1
                if is_member:
                    token = top
                    while last[token] >= 0 and seed[token] < 0:
                        paths.append(last[token])
                        token = steps[last[token], SOURCE]
                    if seed[token] >= 0:
                        paths.append(last[token])
                        m = seed[token]
                        for i in range(held_from[m + 1] - 1, held_from[m] - 1, -1):
                            paths.append(held[i])
                        if best[top] + onward[top] < least:
                            least, frame = best[top] + onward[top], steps[last[token], FRAME]
                    found.append(top)
                    ends.append(len(paths))  # each lies backwards
                best[top] = np.inf
            top -= 1

        # The arc takes the steps that they all begin with. What is left names the node.
        shared, name = ends[1] if node >= 0 else 0, 0
        for k in range(1, len(found)):
            i, shared = 0, min(shared, ends[k + 1] - ends[k])
            while i < shared and paths[ends[k + 1] - 1 - i] == paths[ends[1] - 1 - i]:
                i += 1
            shared = i
        for k in range(len(found)):
            name = (name ^ ~found[k]) * 6364136223846793005 + 1
            for i in range(ends[k], ends[k + 1] - shared):
                name = (name ^ (name >> 29) ^ paths[i]) * 6364136223846793005 + 1
        is_new, reached = name not in known, 0.0
        if is_new:
            known[name] = len(before)
        if node >= 0:
            at, reached = len(taken), before[node]
            for i in range(ends[1] - 1, ends[1] - 1 - shared, -1):
                taken.append(paths[i])
                reached += costs[paths[i]]
            for value in (node, known[name], label, frame, at, len(taken)):
                arcs.append(value)
            if len(arcs) > 6 * most:
                return arcs[:0], taken
        if not is_new:
            continue
        following = {END: np.inf}
        for k in range(len(found)):
            cost = 0.0
            for i in range(ends[k + 1] - 1 - shared, ends[k] - 1, -1):
                held.append(paths[i])
                cost += costs[paths[i]]
            tokens.append(found[k])
            held_from.append(len(held))
            owed.append(cost)
            if found[k] == 0:
                following[END] = cost
            for s in range(first[found[k]], first[found[k] + 1]):
                word = steps[s, LABEL] + 0  # which widens it to the type of the keys
                total = cost + costs[s] + onward[steps[s, TARGET]]
                if word and (word not in following or total < following[word]):
                    following[word] = total
        for word, total in following.items():
            if reached + total <= limit:
                heapq.heappush(waiting, (reached + total, len(before), word))
        members_from.append(len(tokens))
        before.append(reached)
    return arcs, taken
