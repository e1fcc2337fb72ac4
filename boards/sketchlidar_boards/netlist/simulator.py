"""Clocking a circuit, at a cost that follows what changes and not what there is.

A device spends nearly all of its clocks waiting for its UART. A compiled simulator works through
every cell on each of those clocks, and a readout has tens of millions.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sketchlidar._jit import compiled
from sketchlidar.arrays import Array, Ints
from sketchlidar.errors import CheckError
from sketchlidar_boards.netlist.circuit import Circuit
from sketchlidar_boards.netlist.tables import HIGH, LOW, UNSET, Read, Table, Write

_GROUP = 64 * 64  # Nodes under one word of `groups`.


class _State(NamedTuple):
    """A node is a read or a write of a table. Reads come first, each after those that it needs."""

    contents: Array
    first_bit: Array
    """Of each node's table, in `contents`."""
    pins: Array
    """A bit for each input of a node: a read's address, or a write's enable, data and address."""
    value: Array
    """What a read shows."""
    first_load: Array
    loads: Array
    """Whom a change concerns: a node, and the bits of its `pins` to flip."""
    stale: Array
    """A bit for each node whose pins or table have changed."""
    groups: Array
    """A bit for each word of `stale` that is not zero."""
    first_write: int


class _Loop(NamedTuple):
    """Inputs that are played over and over, and are low while the node `gate` is."""

    nodes: Ints
    bits: Array
    """A row for each clock."""
    gate: int
    gated: int
    """How many of the nodes heed it."""


class Simulator:
    """A circuit from power-up, with its inputs low. What has no initial value starts as noise."""

    def __init__(self, circuit: Circuit) -> None:
        self.clocks = 0
        self._circuit = circuit
        given = [LOW, HIGH, *chain(*circuit.inputs.values())]
        sources = [Table(bytes([net == HIGH]), (Read((), net),)) for net in given]
        self._node, self._state = _compile(sources, circuit.tables)
        self.inputs = set(circuit.inputs)
        self.repeat({})

    def repeat(self, played: Mapping[str, Array], gate: str | None = None) -> None:
        """From now on, give these inputs a row of bits in each clock, over and over.

        With a `gate`, they are low whenever that output is.
        """
        nodes = self._nodes(net for port in played for net in self._circuit.inputs[port])
        bits = np.hstack(list(played.values()) or [np.zeros((1, 0))]).astype(np.uint8)
        (net,) = (HIGH,) if gate is None else self._circuit.outputs[gate]
        self._loop = _Loop(nodes, np.ascontiguousarray(bits), self._node[net], len(nodes))
        self._loop_began = self.clocks

    def set(self, port: str, value: int) -> None:
        for bit, net in enumerate(self._circuit.inputs[port]):
            _force(self._state, self._node[net], value >> bit & 1)

    def hold_high(self, net: int) -> None:
        """From now on, whatever drives it."""
        self._state.first_bit[self._node[net]] = self._state.first_bit[self._node[HIGH]]
        _force(self._state, self._node[net], 1)

    @contextmanager
    def held_high(self, net: int) -> Iterator[None]:
        if (node := self._node.get(net)) is None:
            raise CheckError("one of its timers has no effect")
        own = self._state.first_bit[node]
        self.hold_high(net)
        yield
        self._state.first_bit[node] = own
        _force(self._state, node, 0)

    def get(self, port: str) -> int:
        _run(self._state, 0, self._nodes([]), self._loop, 0)
        bits = self._state.value[self._nodes(self._circuit.outputs[port])]
        return sum(bit << place for place, bit in enumerate(bits.tolist()))

    def run(self, clocks: int, watch: str | None = None) -> Ints:
        """Give this many rising edges. Return the `clocks` at which the output `watch` changed."""
        began = self.clocks
        return began + 1 + np.flatnonzero(np.diff(self._trace(clocks, watch, self._loop)))

    def exchange(self, port: str, values: Ints, watch: str) -> Ints:
        """Give an input one of the `values` in each clock, and return the output after each.

        Whatever is being repeated goes on.
        """
        nodes, (others, rows, gate, _) = self._nodes(self._circuit.inputs[port]), self._loop
        turns = (self.clocks - self._loop_began + np.arange(len(values))) % len(rows)
        bits = (values[:, None] >> np.arange(len(nodes)) & 1).astype(np.uint8)
        loop = _Loop(np.r_[others, nodes], np.hstack([rows[turns], bits]), gate, len(others))
        return self._trace(len(values), watch, loop, 0)[1:]

    def trace(self, clocks: int, watch: str) -> Ints:
        """Give this many rising edges, and return the output after each."""
        return self._trace(clocks, watch, self._loop)[1:]

    def _trace(
        self, clocks: int, watch: str | None, loop: _Loop, played: int | None = None
    ) -> Ints:
        watched = self._nodes([] if watch is None else self._circuit.outputs[watch])
        played = self.clocks - self._loop_began if played is None else played
        self.clocks += clocks
        return _run(self._state, clocks, watched, loop, played)

    def _nodes(self, nets: Iterable[int]) -> Ints:
        return np.array([self._node[net] for net in nets], np.int64)


def _compile(sources: list[Table], logic: list[Table]) -> tuple[dict[int, int], _State]:
    """The node that drives each net, and the state before anything has settled."""
    tables = sources + logic
    reads = {read.output: (k, read) for k, table in enumerate(tables) for read in table.reads}
    try:
        order = list(
            TopologicalSorter({n: r.address for n, (_, r) in reads.items()}).static_order()
        )
    except CycleError:
        raise CheckError("the netlist has a combinational loop") from None
    order = [net for net in order if net in reads]
    node = {net: index for index, net in enumerate(order)}
    first_write = -(-len(order) // _GROUP) * _GROUP
    ports: dict[int, tuple[int, Read | Write]] = dict(enumerate(reads[net] for net in order))
    writes = ((k, write) for k, table in enumerate(tables) for write in table.writes)
    ports.update(enumerate(writes, first_write))
    size = -(-(max(ports) + 1) // _GROUP) * _GROUP

    loads: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    users = defaultdict(list)
    for index, (k, port) in ports.items():
        users[k].append(index)
        nets = port.address if isinstance(port, Read) else (port.enable, port.data, *port.address)
        for pin, net in enumerate(nets):
            # A RAM's read that nothing uses may have a floating address.
            loads[node.get(net, node[LOW])].append((index, 1 << pin))
    for index, (k, port) in ports.items():
        if isinstance(port, Write):
            loads[index] = [(other, 0) for other in users[k] if other != index]

    # Tables that never change share their contents, which keeps those in the processor's cache.
    keys = [k if t.writes or k < len(sources) else t.contents for k, t in enumerate(tables)]
    distinct = {key: table.contents for key, table in zip(keys, tables, strict=True)}
    start = dict(zip(distinct, accumulate(map(len, distinct.values()), initial=0), strict=False))
    contents = np.frombuffer(b"".join(distinct.values()), np.uint8).copy()
    unset = contents == UNSET
    contents[unset] = np.random.default_rng(0).integers(2, size=unset.sum())
    first_bit = np.zeros(size, np.uint32)
    first_bit[list(ports)] = [start[keys[k]] for k, _ in ports.values()]

    state = _State(
        contents=contents,
        first_bit=first_bit,
        pins=np.zeros(size, np.uint32),
        value=np.zeros(size, np.uint8),
        first_load=np.array([0, *accumulate(map(len, loads))], np.uint32),
        loads=np.array(list(chain(*loads)), np.uint32),
        stale=np.packbits(np.isin(np.arange(size), list(ports)), bitorder="little").view("<u8"),
        groups=np.full(size // _GROUP, 2**64 - 1, np.uint64),
        first_write=first_write,
    )
    return node, state


@compiled(inline="always")
def _mark(stale: Array, groups: Array, node: np.uint32) -> None:
    stale[node >> 6] |= np.uint64(1) << np.uint64(node & 63)
    groups[node >> 12] |= np.uint64(1) << np.uint64(node >> 6 & 63)


@compiled(inline="always")
def _settle(state: _State) -> None:
    """Do each stale read. It can only make later ones stale, so one pass is enough."""
    contents, first_bit, pins, value, first_load, loads, stale, groups, first_write = state
    one = np.uint64(1)
    for group in range(first_write // _GROUP):
        while groups[group]:
            word = np.uint64(64 * group) + trailing_zeros(groups[group])
            while stale[word]:
                node = np.uint64(64) * word + trailing_zeros(stale[word])
                stale[word] &= stale[word] - one
                if value[node] != contents[first_bit[node] + pins[node]]:
                    value[node] ^= 1
                    for load in range(first_load[node], first_load[node + one]):
                        pins[loads[load, 0]] ^= loads[load, 1]
                        _mark(stale, groups, loads[load, 0])
            groups[group] &= groups[group] - one


@compiled(inline="always")
def _clock(state: _State) -> None:
    """Do each stale write once. No pin changes meanwhile, so all see the same instant."""
    contents, first_bit, pins, _, first_load, loads, stale, groups, first_write = state
    one = np.uint64(1)
    for group in range(first_write // _GROUP, len(groups)):
        words, groups[group] = groups[group], 0
        while words:
            word = np.uint64(64 * group) + trailing_zeros(words)
            words &= words - one
            nodes, stale[word] = stale[word], 0
            while nodes:
                node = np.uint64(64) * word + trailing_zeros(nodes)
                nodes &= nodes - one
                place = first_bit[node] + (pins[node] >> np.uint32(2))
                if pins[node] & 1 and contents[place] != pins[node] >> 1 & 1:
                    contents[place] ^= 1
                    for load in range(first_load[node], first_load[node + one]):
                        _mark(stale, groups, loads[load, 0])


@compiled()
def _force(state: _State, node: int, bit: int) -> None:
    state.contents[state.first_bit[node]] = bit
    _mark(state.stale, state.groups, np.uint32(node))


@compiled()
def _play(state: _State, loop: _Loop, clock: int) -> None:
    row, value = loop.bits[clock % len(loop.bits)], state.value
    for column, node in enumerate(loop.nodes):
        bit = row[column] & value[loop.gate] if column < loop.gated else row[column]
        if bit != value[node]:
            _force(state, node, bit)


@compiled()
def _run(state: _State, clocks: int, watched: Ints, loop: _Loop, played: int) -> Ints:
    """The number that the `watched` nodes make at first, and after each clock."""
    seen = np.zeros(clocks + 1, np.int64)
    for clock in range(clocks + 1):
        if clock:
            _clock(state)
            if len(loop.nodes):
                _play(state, loop, played + clock - 1)
        _settle(state)
        for place, node in enumerate(watched):
            seen[clock] |= np.int64(state.value[node]) << place
    return seen
