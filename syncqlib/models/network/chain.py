"""The Markov chain of a network at one cut: its states, its recurrent class and its law."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...base.arrays import Array
from ...base.errors import TooLargeError
from ...base.machine import require_memory
from ...base.progress import progress_bar
from ...numerics.inflows import RateList
from ...numerics.markov import closed_classes, solve_chain
from . import petri
from .flows import Flows

MOST_STATES = 5_000_000
MOST_MOVES = 80_000_000
_STEP, _MOVES = 100_000, 2**18  # states, and moves, between two chances for Ctrl-C
_BYTES_PER_MOVE, _BYTES_PER_STATE = 24, 150


class Chain(Mapping[str, Array]):
    """The stationary ``law`` over the states, and for each place its content in each of them."""

    def __init__(self, flows: Flows, depths: Array, tolerance: float) -> None:
        self.graph, self._net = flows.graph, petri.Net(flows.graph, depths)
        rates, table = self._search()
        rates = rates.tocsc()
        classes = _recurrent_classes(rates)
        for members in classes:
            self._refuse_deadlock(flows, members)
        if len(classes) > 1:
            raise ValueError(self._several_fates(classes))
        recurrent = classes[0]
        if len(recurrent) < rates.shape[0]:
            rates = rates[recurrent][:, recurrent]
        law = np.zeros(len(self._lasting))
        law[recurrent] = solve_chain(rates, tolerance, table=table)[0]
        del rates
        law /= law[self._lasting].sum() or 1
        self.released, self.gained, self.lost, self.refused = self._tally(law)
        kept = recurrent[self._lasting[recurrent]]
        self.states, self.law = self._found[0][kept], law[kept]
        del self._found, self._lasting

    def _search(self) -> tuple[sparse.csr_array, Array | None]:
        """The moves, which may repeat, and a table if their rates are coded."""
        net, words, index = self._net, len(self._net.start), np.int32
        spare = net.most_moves + petri.BATCH
        size, state, room = 1, 0, 4096 + 2 * spare
        reached = np.empty((spare + 1, words), np.int64)
        states, origins = np.tile(net.start, (room, 1)).copy(), np.zeros(room, index)
        starts, sizes = np.zeros(room + 1, index), np.array([1, 0, 0])
        targets, rates = np.empty(_MOVES + spare, index), np.empty(_MOVES + spare)
        slots, all_targets, all_rates = reached[:0], [], RateList()
        unused = np.empty(0), np.zeros((4, net.counters + 1)), net.start.copy()
        with progress_bar("finding states", None, unit="state") as bar:
            while state < size:
                if size > MOST_STATES or starts[state] > MOST_MOVES:
                    raise TooLargeError(
                        f"the chain has more than {MOST_STATES:,} states or {MOST_MOVES:,} "
                        "transitions; use simulate"
                    )
                if size > 50_000:  # what is held already is not counted again
                    needed = _BYTES_PER_MOVE * int(starts[state]) // 2 + _BYTES_PER_STATE * size
                    require_memory(needed, size, "use simulate")
                if len(states) - size < spare:
                    _enlarge(states, origins, starts)
                if len(slots) < 2.5 * len(states):
                    rows = 1 << (4 * len(states)).bit_length()  # a sparse table has few collisions
                    if size > 50_000:
                        require_memory(8 * rows * (words + 1), size, "use simulate")
                    slots = np.zeros((rows, words + 1), np.int64)
                    sizes[1] = 0  # the number of states that it holds
                found = states, origins, slots, sizes, starts, targets, rates, reached
                before = state
                state, size = petri.follow(*net.tables, found, state, state + _STEP, *unused)
                all_targets.append(targets[: (count := starts[state] - starts[before])].copy())
                all_rates.extend(rates[:count])
                bar.update(state - before)
        self._lasting = origins[:size] == np.arange(size)
        self._lasting[0] = not sizes[2]
        del found, slots  # tallying needs no hash table, which is large
        self._found = states, origins, reached[:0], sizes, starts, targets, rates, reached
        values, table = all_rates.joined()
        moves = values, np.concatenate(all_targets), starts[: size + 1]
        return sparse.csr_array(moves, (size, size)), table

    def _tally(self, law: Array) -> tuple[Array, ...]:
        """The rates of the nodes' releases, and of the places' gains, losses and refusals."""
        tallies, new = np.zeros((4, self._net.counters + 1)), self._net.start.copy()
        for first in range(0, len(law), _STEP):
            petri.follow(*self._net.tables, self._found, first, first + _STEP, law, tallies, new)
        return tallies[0, : len(self.graph.nodes)], *tallies[1:, : len(self.graph.places)]

    def _contents(self, state: int) -> Array:
        packed = self._found[0][state]
        return np.array([self._net.content(packed, p) for p in range(len(self.graph.places))])

    def _refuse_deadlock(self, flows: Flows, members: Array) -> None:
        # Every state of a closed class leads to every other, so one of them shows a deadlock.
        contents = self._contents(members[self._lasting[members].argmax()])
        if reason := flows.deadlock(contents):
            raise ValueError(reason)

    def _several_fates(self, classes: list[Array]) -> str:
        one, other = (self._contents(members[0]) for members in classes[:2])
        where = self.graph.names(one != other) or self.graph.places
        return (
            f"the network has more than one recurrent class, so its long run depends on chance: "
            f"{where[0]!r} tells {self.graph.shown(one)} from {self.graph.shown(other)}, and "
            "neither leads to the other. Add a route between them, or model each alone"
        )

    def content(self, place: int) -> Array:
        return self._net.content(self.states, place)

    def marginal(self, place: int) -> Array:
        """The law of a place's content, summed in pieces that stay in the cache."""
        law: Array = np.zeros(1)
        for first in range(0, len(self.law), _STEP):
            held = self._net.content(self.states[first : first + _STEP], place)
            earlier, law = law, np.bincount(held, self.law[first : first + _STEP], len(law))
            law[: len(earlier)] += earlier
        return law

    def expect(self, function: Callable[[Mapping[str, Array]], Any]) -> float:
        try:
            values = np.broadcast_to(function(self), self.law.shape)
        except ValueError as error:
            raise ValueError(
                "function gets an array for each place, with an entry for each state, so use & and "
                f"np.maximum, not 'and' and max: {error}"
            ) from None
        return float(self.law @ values)

    def __getitem__(self, name: str) -> Array:
        return self.content(self.graph.place(name, "contents"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.graph.places)

    def __len__(self) -> int:
        return len(self.graph.places)


def _enlarge(*arrays: Array) -> None:
    """In place, which for a large array copies nothing."""
    for array in arrays:
        array.resize((len(array) + min(len(array), 500_000), *array.shape[1:]), refcheck=False)


def _recurrent_classes(rates: sparse.csc_array) -> list[Array]:
    """The states of the first few."""
    size = rates.shape[0]
    ones = np.broadcast_to(1.0, rates.nnz)  # SciPy would make floats of the codes
    links = sparse.csc_array((ones, rates.indices, rates.indptr), rates.shape)
    # The first state leads to every other. That they all lead back is quick to see.
    if len(breadth_first_order(links.T, 0, return_predecessors=False)) == size:
        return [np.arange(size)]
    links = links.copy()
    links.sum_duplicates()  # SciPy's search for classes expects each link once
    labels, closed = closed_classes(links)
    return [np.flatnonzero(labels == label) for label in closed[:8]]
