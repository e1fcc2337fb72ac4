"""A bad cable, for trying out a host."""

from collections.abc import Callable

import numpy as np

from sketchlidar.errors import InputError

Fault = Callable[[bytes], bytes]
"""What one direction of the cable does to the bytes that pass, a piece at a time."""

DatagramFault = Callable[[bytes], list[bytes]]
"""What arrives, in one direction of a network, when a datagram is sent."""

_MOST_OVERTAKING = 3


def noise(rate: float, seed: int = 0) -> Fault:
    """Hit each byte with probability `rate`: flip one of its bits, drop it, or send it twice.

    Which bytes are hit depends on the seed alone, and not on how the stream is cut into pieces.
    """
    if not 0 < rate <= 1:
        raise InputError(f"the share of bytes to damage is above 0 and at most 1, not {rate:g}")
    rng = np.random.default_rng(seed)
    ahead = int(rng.geometric(rate)) - 1

    def damage(data: bytes) -> bytes:
        nonlocal ahead
        passed = b""
        while ahead < len(data):
            byte = data[ahead : ahead + 1]
            flipped = bytes([byte[0] ^ 1 << int(rng.integers(8))])
            passed += data[:ahead] + (flipped, b"", 2 * byte)[int(rng.integers(3))]
            data, ahead = data[ahead + 1 :], int(rng.geometric(rate)) - 1
        ahead -= len(data)
        return passed + data

    return damage


def mishaps(rate: float, seed: int = 0) -> DatagramFault:
    """Hit each datagram with probability `rate`: lose it, double it, or let a few overtake it."""
    if not 0 < rate <= 1:
        raise InputError(f"the share of datagrams to damage is above 0 and at most 1, not {rate:g}")
    rng = np.random.default_rng(seed)
    held: list[tuple[int, bytes]] = []

    def deliver(datagram: bytes) -> list[bytes]:
        arriving = [datagram]
        if rng.random() < rate:
            lost, doubled = (kind := rng.integers(3)) == 0, kind == 1
            if not lost:
                held.append((int(rng.integers(not doubled, _MOST_OVERTAKING + 1)), datagram))
            arriving *= bool(doubled)
        arriving += [late for behind, late in held if not behind]
        held[:] = [(behind - 1, late) for behind, late in held if behind]
        return arriving

    return deliver
