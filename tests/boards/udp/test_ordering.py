import itertools

import numpy as np
import pytest

from sketchlidar.device.datagrams import SERIALS, Datagram
from sketchlidar_boards.udp.ordering import DatagramCounts, Reassembler
from sketchlidar_sim.virtual_board.faults import mishaps


def datagrams(*serials):
    return [Datagram.PACKETS.wrap(serial, b"%d;\0" % (serial % 1000)) for serial in serials]


def stream(*serials):
    return b"".join(b"\0" if each is None else b"%d;\0" % (each % 1000) for each in serials)


@pytest.mark.parametrize("first", [0, SERIALS - 3])
def test_order_is_restored_and_copies_are_dropped(first):
    reassembler = Reassembler()
    arrived = datagrams(*(first + k for k in (0, 2, 2, 1, 0, 3, 6, 5, 4, 7)))
    assert reassembler.feed(arrived, 0) == stream(*range(first, first + 8))
    assert reassembler.counts == DatagramCounts(received=10, doubled=2, reordered=3)


def test_a_gap_is_waited_for_and_then_counted():
    reassembler = Reassembler()
    assert reassembler.feed(datagrams(5, 9, 10), 1.0) == stream(5)
    assert reassembler.feed([], 1.01) == b"" and reassembler.counts.lost == 0
    assert reassembler.feed([], 2.0) == stream(None, 9, 10)
    assert reassembler.feed(datagrams(7, 11), 2.0) == stream(11)
    assert reassembler.counts == DatagramCounts(received=5, lost=3, reordered=1)


def test_only_whole_packets_come_out_and_a_gap_parts_them():
    reassembler, wrap = Reassembler(), Datagram.PACKETS.wrap
    assert reassembler.feed([wrap(0, b"ab\0cd")], 0) == b"ab\0"
    assert reassembler.feed([wrap(1, b"ef\0gh"), wrap(3, b"ij"), wrap(4, b"\0")], 0) == b"cdef\0"
    assert reassembler.feed([], 1) == b"gh\0ij\0"


def test_a_long_stream_does_not_wait_at_a_gap():
    reassembler = Reassembler()
    assert reassembler.feed(datagrams(0, *range(10**6, 10**6 + 300)), 0).count(b";") == 301
    assert reassembler.counts.lost == 10**6 - 1


def test_a_false_serial_and_foreign_datagrams_have_no_effect():
    reassembler = Reassembler()
    foreign = [b"", b"SKL\2\0\0\0", Datagram.COMMANDS.wrap(1, b"x\0"), b"junk" * 9]
    said = reassembler.feed([*datagrams(0, 2**30), *foreign], 0) + reassembler.feed(datagrams(1), 5)
    assert said + reassembler.feed(datagrams(2), 9) == stream(0, 1, 2)
    assert (reassembler.counts.foreign, reassembler.counts.lost) == (4, 0)


def test_every_datagram_of_a_bad_network_is_delivered_or_counted_lost():
    reassembler, network, clock = Reassembler(), mishaps(0.3), itertools.count(step=0.001)
    arrived = [each for sent in datagrams(*range(1, 990)) for each in network(sent)]
    arrived = [*datagrams(0), *arrived, *datagrams(990, 991)]
    said = b"".join(reassembler.feed([each], next(clock)) for each in arrived)
    said += reassembler.feed([], 99)
    serials = [int(word[:-1]) for word in said.split(b"\0") if word]
    sent = np.unique([int.from_bytes(each[4:8]) for each in arrived])
    assert serials == sent.tolist()
    counts = reassembler.counts
    assert (counts.lost, counts.doubled) == (992 - len(sent), len(arrived) - len(sent))
    assert min(counts.lost, counts.doubled, counts.reordered) > 40
