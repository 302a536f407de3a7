"""An order of a policy's unknowns in which each depends only on its component and earlier ones."""

from mdpbench.kernels.arithmetic import ONE, Index
from mdpbench.kernels.jit import NONE, Indices, Indices2D, inline, kernel
from mdpbench.kernels.policy_system import System

# The unknowns in order, the position of each, and at each component's first position its end
Ordering = tuple[Indices, Indices, Indices]


@inline
def _arrange(system: System, members: Indices, arrivals: Indices, first: int, to: Ordering) -> None:
    """Order one component breadth first from its busiest unknown, backward.

    That keeps a band narrow and leaves a cycle one unknown to carry round, however the states
    are numbered. The `members` come with position NONE, and all else that they reach is placed.
    """
    pointers, columns, _, _ = system
    order, position, ends = to
    root = members[0]
    for member in members:
        if arrivals[member] > arrivals[root]:
            root = member
    ends[first] = first + len(members)
    free = first + len(members) - 1
    order[free], position[root] = root, free
    place = free
    while free > first:
        for entry in range(pointers[order[place]], pointers[order[place] + 1]):
            if position[columns[entry]] == NONE:
                free -= 1
                order[free], position[columns[entry]] = columns[entry], free
        place -= 1


@kernel
def order_components(system: System, size: int, scratch: Indices2D, to: Ordering) -> None:
    """Tarjan's algorithm: every component comes after those that it leads to."""
    pointers, columns, _, _ = system
    order, position, ends = to
    lowest, pending, path, next_entry, arrivals = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    for unknown in range(size):
        lowest[unknown] = position[unknown] = NONE
        arrivals[unknown] = 0
    placed = 0
    for root in range(size):
        if lowest[root] != NONE:
            continue
        # An unknown is numbered by its place in `pending`, which `path` holds for the open ones.
        pending[0], path[0], next_entry[0], lowest[root] = root, 0, pointers[root], 0
        n_pending, depth = 1, 0
        while depth >= 0:
            unknown = pending[path[depth]]
            entry, end, low = Index(next_entry[depth]), pointers[unknown + 1], lowest[unknown]
            while entry < end and lowest[columns[entry]] != NONE:
                arrivals[columns[entry]] += 1
                if position[columns[entry]] == NONE:
                    low = min(low, lowest[columns[entry]])
                entry += ONE
            lowest[unknown] = low
            if entry < end:
                next_entry[depth], successor = entry, columns[entry]
                depth += 1
                path[depth], next_entry[depth] = n_pending, pointers[successor]
                pending[n_pending], lowest[successor] = successor, n_pending
                n_pending += 1
                continue
            if low == path[depth]:
                if low + 1 == n_pending:
                    order[placed], position[unknown], ends[placed] = unknown, placed, placed + 1
                else:
                    _arrange(system, pending[low:n_pending], arrivals, placed, to)
                placed += n_pending - low
                n_pending = low
            depth -= 1


@kernel
def still_holds(system: System, size: int, ordering: Ordering) -> bool:
    """Whether an ordering made for another system of this size serves this one."""
    pointers, columns, _, _ = system
    order, position, ends = ordering
    end = Index(0)
    for place in range(size):
        end = Index(ends[place]) if place == end else end
        for entry in range(pointers[order[place]], pointers[order[place] + 1]):
            if position[columns[entry]] >= end:
                return False
    return True
