import zlib

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

from sketchlidar.device import network
from sketchlidar.device.datagrams import Ethernet
from sketchlidar.device.network import Station
from sketchlidar.errors import CheckError, InputError

SETTINGS = Ethernet(address="10.1.2.3", mac="02-AA-bb-cc-dd-ee", port=7)
DEVICE, HOST = Station.of(SETTINGS), Station()
HEAD = Ether(src="02:aa:bb:cc:dd:ee", dst=HOST.mac.hex(":"))
PACKET = HEAD / IP(src="10.1.2.3", dst="192.0.2.1", id=0, flags="DF")


def on_the_wire(packet):
    frame = bytes(packet).ljust(60, b"\0")
    return b"U" * 7 + b"\xd5" + frame + zlib.crc32(frame).to_bytes(4, "little")


@pytest.mark.parametrize("data", [bytes(4), b"\xff" * 5, bytes(range(255))])
def test_frames_are_those_that_scapy_makes(data):
    assert DEVICE.udp(HOST, 7, 9, data) == on_the_wire(
        PACKET / UDP(sport=7, dport=9, chksum=0) / data
    )
    echo = ICMP(type=8, id=int.from_bytes(data[:2]), seq=int.from_bytes(data[2:4])) / data[4:]
    assert DEVICE.echo(HOST, network.ECHO_REQUEST, data) == on_the_wire(PACKET / echo)
    arp = ARP(op=2, hwsrc=HEAD.src, psrc="10.1.2.3", hwdst=HEAD.dst, pdst="192.0.2.1")
    assert DEVICE.arp(HOST, network.ARP_REPLY) == on_the_wire(HEAD / arp)


def test_any_wrong_bit_in_a_devices_frame_is_noticed():
    frame = DEVICE.udp(HOST, 7, 9, b"data")
    assert HOST.receive(frame, SETTINGS) == (9, b"data")
    for bit in range(8 * len(frame)):
        with pytest.raises(CheckError):
            HOST.receive((int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame)), SETTINGS)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        *(
            ({"address": a}, "no IPv4 address")
            for a in ("10.1.2", "10.1.2.256", "010.1.2.3", "::1")
        ),
        *(({"address": a}, "board's own") for a in ("224.0.0.1", "255.255.255.255", "0.0.0.0")),
        ({"port": 65536}, "1 to 65535"),
        ({"mac": "02:00:00:00:00"}, "no MAC address"),
        ({"mac": "01:00:5e:00:00:01"}, "begin it with 02"),
        ({"rx_delay": 2.0}, "0 to 3.175 ns"),
        ({"tx_delay": float("nan")}, "0 to 3.175 ns"),
    ],
)
def test_settings_that_cannot_work_are_refused(setting, said):
    with pytest.raises(InputError, match=said):
        Ethernet(**setting)
