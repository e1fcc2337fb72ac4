import os
import socket
import threading
from contextlib import closing

from sketchlidar.device.datagrams import Datagram
from sketchlidar_boards.udp import worker
from sketchlidar_boards.udp.ordering import DatagramCounts


def test_what_a_full_backlog_drops_is_counted(monkeypatch):
    monkeypatch.setattr(worker, "MOST_BACKLOG", 1000)
    (requests, asking), (answered, answers) = (
        (os.fdopen(r, "rb"), os.fdopen(w, "wb", buffering=0)) for r, w in (os.pipe(), os.pipe())
    )
    with (
        closing(socket.socket(type=socket.SOCK_DGRAM)) as device,
        requests,
        asking,
        answered,
        answers,
    ):
        device.bind(("127.0.0.1", 0))
        host = worker.Worker(*device.getsockname())
        serving = threading.Thread(target=host.serve, args=(requests, answers), daemon=True)
        serving.start()

        def send(serials):
            """Once the second renewal after them has come, they have been dealt with."""
            for serial in serials:
                device.sendto(Datagram.PACKETS.wrap(serial, b"x" * 499 + b"\0"), address)
            host.send(Datagram.COMMANDS, b"mark")
            while not device.recv(99).endswith(b"mark"):
                pass
            for _ in range(2):
                device.recv(99)

        def read():
            asking.write(worker.REQUEST.pack(60, 0))
            size, _, _, *counts = worker.ANSWER.unpack(answered.read(worker.ANSWER.size))
            return answered.read(size).count(b"x"), DatagramCounts(*counts)

        _, address = device.recvfrom(99)
        send(range(2))
        send(range(2, 40))
        assert read() == (2 * 499, DatagramCounts(received=2))
        send(range(40, 42))
        assert read() == (2 * 499, DatagramCounts(received=4, lost=38))
        host.send(Datagram.FAREWELL)
        asking.write(worker.REQUEST.pack(worker.LEAVE, 0))
        serving.join()
