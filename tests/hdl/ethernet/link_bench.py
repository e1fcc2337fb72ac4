"""The Ethernet link from its pins, with cocotbext-eth as the PHY and Scapy's packets."""

import struct
from random import Random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, Timer, with_timeout
from cocotb.utils import get_sim_time, get_time_from_sim_steps
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from sketchlidar.device.datagrams import Ethernet

SETTINGS = Ethernet(address="10.200.3.77", port=0xBEEF, mac="06:1b:2c:3d:4e:5f")
MAC, ADDRESS, PORT = SETTINGS.mac, SETTINGS.address, SETTINGS.port
HOST = {"mac": "0a:00:27:f1:e2:d3", "address": "10.200.255.254", "port": 50123}
COMMANDS, FAREWELL, PACKETS = range(3)

bench = cocotb.test(timeout_time=5, timeout_unit="ms")


def datagram(serial, data=b"", kind=COMMANDS, *, ip=None, udp=None, **host):
    host = HOST | host
    return (
        Ether(dst=MAC, src=host["mac"])
        / IP(**{"src": host["address"], "dst": ADDRESS, "flags": "DF", **(ip or {})})
        / UDP(**{"sport": host["port"], "dport": PORT, **(udp or {})})
        / (b"SKL" + struct.pack(">BI", kind, serial) + data)
    )


def ping(data=b"are you there?", *, ip=None, **icmp):
    header = IP(**{"src": HOST["address"], "dst": ADDRESS, "ttl": 1, **(ip or {})})
    return Ether(dst=MAC, src=HOST["mac"]) / header / ICMP(**{"id": 7, "seq": 9, **icmp}) / data


def who_has(address=ADDRESS, to="ff:ff:ff:ff:ff:ff", **fields):
    request = ARP(hwsrc=HOST["mac"], psrc=HOST["address"], pdst=address, **fields)
    return Ether(dst=to, src=HOST["mac"]) / request


def checksums_hold(packet):
    """Whether Scapy, left to fill in the lengths and the checksums, gives the same."""
    fresh = packet.copy()
    del fresh[IP].chksum, fresh[IP].len
    if ICMP in fresh:
        del fresh[ICMP].chksum
    else:
        del fresh[UDP].len
    return bytes(fresh) == bytes(packet)


class Wire:
    """The PHY, and the device's side of the link, whose clock is unrelated to the PHY's."""

    def __init__(self, dut):
        self.dut, self.taken, self.frames = dut, bytearray(), []
        self.source = RgmiiSource(dut.rx_data, dut.rx_ctrl, dut.rx_clk)
        self.sink = RgmiiSink(dut.tx_data, dut.tx_ctrl, dut.phy_tx_clk)
        for end in (self.source, self.sink):
            end.log.setLevel("WARNING")

    @classmethod
    async def up(cls, dut, clock_ps=7300):
        Clock(dut.clk, clock_ps, "ps", impl="gpi").start()
        Clock(dut.rx_clk, 8, "ns", impl="gpi").start()
        dut.i__valid.value = dut.tick.value = 0
        dut.rst.value = 1
        await Timer(200, "ns")
        # The cells' models have no delay, so the 2 ns that the clock needs are added here.
        await dut.tx_clk.rising_edge
        await Timer(2, "ns")
        Clock(dut.phy_tx_clk, 8, "ns", impl="gpi").start()
        dut.rst.value = 0
        wire = cls(dut)
        cocotb.start_soon(wire._take())
        await Timer(200, "ns")
        return wire

    async def _take(self):
        last = 0
        while True:
            await self.dut.o__valid.rising_edge
            await FallingEdge(self.dut.clk)
            self.taken.append(int(self.dut.o__payload.value))
            assert get_sim_time("ns") - last > 72, "closer than ten clocks"
            last = get_sim_time("ns")

    async def send(self, *packets, rest_us=4):
        for packet in packets:
            whole = isinstance(packet, GmiiFrame)
            await self.source.send(packet if whole else GmiiFrame.from_payload(bytes(packet)))
        await self.source.wait()
        await Timer(rest_us, "us")

    async def receive(self):
        self.frames.append(frame := await with_timeout(self.sink.recv(), 60, "us"))
        assert frame.get_preamble() == bytes([0x55] * 7 + [0xD5])
        assert frame.check_fcs() and frame.error is None
        assert 60 <= len(frame.get_payload()) <= 1514
        return Ether(bytes(frame.get_payload()))

    async def datagrams(self, size, host=HOST):
        """The serials and the data of as many as bring `size` bytes."""
        serials, data = [], b""
        while len(data) < size:
            packet = await self.receive()
            assert (packet.src, packet[IP].src, packet.sport) == (MAC, ADDRESS, PORT)
            assert (packet.dst, packet[IP].dst, packet.dport) == tuple(host.values())
            assert checksums_hold(packet) and packet[UDP].chksum == 0
            payload = bytes(packet[UDP].payload)[: packet[UDP].len - 8]
            assert payload[:4] == b"SKL" + bytes([PACKETS])
            serials.append(int.from_bytes(payload[4:8]))
            data += payload[8:]
        return serials, data

    async def offer(self, data):
        dut = self.dut
        for byte in data:
            await FallingEdge(dut.clk)
            dut.i__valid.value, dut.i__payload.value = 1, byte
            while not dut.i__ready.value:
                await FallingEdge(dut.clk)
        await FallingEdge(dut.clk)
        dut.i__valid.value = 0

    async def tick(self, times):
        await FallingEdge(self.dut.rx_clk)
        self.dut.tick.value = 1
        await ClockCycles(self.dut.rx_clk, times, FallingEdge)
        self.dut.tick.value = 0
        await Timer(100, "ns")


@bench
async def arp_is_answered(dut):
    wire = await Wire.up(dut)
    await wire.send(who_has(), who_has(to=MAC))
    reply = Ether(dst=HOST["mac"], src=MAC) / ARP(
        op="is-at", hwsrc=MAC, psrc=ADDRESS, hwdst=HOST["mac"], pdst=HOST["address"]
    )
    for _ in range(2):
        assert bytes(await wire.receive()) == bytes(reply).ljust(60, b"\0")
    assert not wire.taken and not dut.leased.value


@bench
async def pings_of_any_size_come_back(dut):
    wire, random = await Wire.up(dut), Random(0)
    pings = [ping(random.randbytes(n)) for n in (0, 1, 7, 8, 9, 17, 18, 19, 22, 23, 56, 1471, 1472)]
    # Checksums about f7ff carry all the way round as the type changes.
    pings += [ping(b"", id=number, seq=0) for number in (0, 1, 0xFF, 0x100, 0xF7FF, 0xF800, 0xFFFE)]
    for request in pings:
        await wire.send(request, rest_us=1)
        reply = await wire.receive()
        assert (reply.dst, reply[IP].dst) == (HOST["mac"], HOST["address"])
        assert (reply.src, reply[IP].src, reply.ttl) == (MAC, ADDRESS, 64)
        assert bytes(reply[ICMP])[:2] == bytes(2) and checksums_hold(reply)
        assert bytes(reply[ICMP])[4 : reply.len - 20] == bytes(request[ICMP])[4:]
    assert not wire.taken and not dut.leased.value


@bench
async def datagrams_back_to_back_give_their_data_in_order(dut):
    wire, random = await Wire.up(dut), Random(1)
    wire.source.ifg = 8
    parts = [random.randbytes(size) for size in (0, 1, 2, 9, 10, 11, 250, 249, 250, 250)]
    sent = [
        datagram(0xFFFA + k, part, udp={"chksum": 0 if k % 3 == 2 else None})
        for k, part in enumerate(parts)
    ]
    await wire.send(*sent[:5], ping(), *sent[5:], rest_us=90)
    await wire.send(datagram(2**31, longest := random.randbytes(1464)), rest_us=120)
    assert wire.taken == b"".join(parts) + longest
    assert ICMP in await wire.receive()


@bench
async def a_full_inbox_drops_whole_datagrams(dut):
    wire = await Wire.up(dut)
    parts = [bytes([k]) * 600 for k in range(8)]
    await wire.send(*(datagram(k, part) for k, part in enumerate(parts)), rest_us=220)
    kept = sorted(set(wire.taken))
    assert 3 <= len(kept) < 8 and wire.taken == b"".join(parts[k] for k in kept)
    wire.taken.clear()
    await wire.send(
        datagram(9, b"x" * 300), *(datagram(10 + k, bytes([k])) for k in range(30)), rest_us=40
    )
    assert wire.taken[:300] == b"x" * 300 and wire.taken[300:] == bytes(
        sorted(set(wire.taken[300:]))
    )


@bench
async def the_stream_goes_out_at_the_wires_rate(dut):
    wire, data = await Wire.up(dut), Random(2).randbytes(8 * 1464 + 3)
    await wire.send(datagram(0))
    cocotb.start_soon(wire.offer(data))
    assert await wire.datagrams(len(data)) == (list(range(9)), data)
    starts, ends = (
        [get_time_from_sim_steps(getattr(frame, f"sim_time_{edge}"), "ns") for frame in wire.frames]
        for edge in ("start", "end")
    )
    assert min(start - end for start, end in zip(starts[1:], ends, strict=False)) >= 96
    assert 7 * 1464 / (starts[7] - starts[0]) * 1e9 > 110e6


@bench
async def short_datagrams_are_padded_and_pings_go_between(dut):
    wire = await Wire.up(dut, clock_ps=20_000)
    await wire.send(datagram(0))
    for serial, size in enumerate((1, 2, 9, 10, 11)):
        await wire.offer(data := bytes(range(1, 1 + size)))
        await wire.send(ping(), rest_us=1)
        assert ICMP in await wire.receive()
        assert await wire.datagrams(size) == ([serial], data)


def spoilt(packet, change):
    frame = GmiiFrame.from_payload(bytes(packet))
    frame.normalize()
    change(frame)
    return frame


def strays():
    """Each is a sound frame for the device, but for one thing."""
    sound = datagram(5, b"sound data")
    yield from (datagram(5, b"x", udp=udp) for udp in ({"dport": PORT ^ 1}, {"dport": PORT ^ 256}))
    yield from (datagram(5, b"xy", udp={"len": n, "chksum": 0}) for n in (17, 19, 18 + 2048))
    yield from (datagram(5, b"x", kind) for kind in (PACKETS, 3, 0x80))
    yield datagram(5, b"x", udp={"chksum": 0x1234})
    yield datagram(5, b"x", mac="01:00:5e:00:00:01")
    for ip in (
        {"dst": "10.200.3.78"}, {"dst": "10.200.255.255"}, {"dst": "11.200.3.77"},
        {"chksum": 0x1234}, {"flags": "MF"}, {"frag": 1}, {"frag": 256}, {"version": 6},
        {"options": [IPOption_NOP()] * 4}, {"proto": 6}, {"len": 0}, {"len": 4}, {"len": 27},
        {"len": 47}, {"len": 1500}, {"len": 2048 + 42},
    ):  # fmt: skip
        yield datagram(5, b"x", ip=ip, udp={"chksum": 0})
        yield ping(ip=ip)
    yield from (ping(**icmp) for icmp in ({"type": 0}, {"type": 13}, {"code": 1}, {"chksum": 1}))
    yield ping(bytes(1473))
    yield ping(bytes(2048 + 60))
    yield from (
        Ether(dst=to, src=HOST["mac"]) / sound[IP] for to in ("06:1b:2c:3d:4e:5e", "ff:" * 5 + "ff")
    )
    head = Ether(dst=MAC, src=HOST["mac"])
    yield head / Dot1Q(vlan=3) / sound[IP]
    yield head / IP(src=HOST["address"], dst=ADDRESS) / TCP(sport=1, dport=PORT)
    for payload in (b"", b"SKL", b"SKL\0\0\0\0", b"SKM\0\0\0\0\5data", b"\0\x05\x01\x10" * 9):
        yield head / IP(src=HOST["address"], dst=ADDRESS) / UDP(sport=1, dport=PORT) / payload
    yield from (who_has("10.200.3.76"), who_has(op="is-at"), who_has(hwtype=6, hwlen=6))
    yield who_has(to="06:1b:2c:3d:4e:5e")
    for packet in (sound, ping(), who_has()):
        yield spoilt(packet, lambda frame: frame.data.__setitem__(-1, frame.data[-1] ^ 0x80))
        yield spoilt(packet, lambda frame: frame.error.__setitem__(40, 1))
        yield spoilt(packet, lambda frame: frame.data.__setitem__(7, 0x55))
        yield spoilt(packet, lambda frame: frame.data.__setitem__(3, 0x12))
        yield GmiiFrame.from_payload(bytes(packet)[:59], min_len=59)
        yield GmiiFrame(GmiiFrame.from_payload(bytes(packet)).data[:30])


@bench
async def foreign_and_malformed_frames_have_no_effect(dut):
    wire, random = await Wire.up(dut), Random(3)
    for stray in [*strays(), *(random.randbytes(random.randrange(200)) for _ in range(20))]:
        await wire.send(stray, rest_us=1)
        assert wire.sink.idle() and wire.sink.empty(), stray
        assert not wire.taken and not dut.leased.value, stray
    await wire.send(*list(strays())[::7], datagram(5, b"sound data"))
    assert wire.taken == b"sound data"


@bench
async def doubled_and_overtaken_datagrams_are_dropped(dut):
    wire = await Wire.up(dut)
    serials = [255, 255, 256, 255, 0x0201, 0x0102, 0x0201, 0x01000000, 0x00FFFFFF, 0x01000001]
    await wire.send(*(datagram(serial, bytes([k])) for k, serial in enumerate(serials)))
    assert list(wire.taken) == [0, 2, 4, 7, 9]


@bench
async def a_stranger_is_not_heard_while_the_lease_lasts(dut):
    wire = await Wire.up(dut)
    strangers = [
        {"port": HOST["port"] ^ 1},
        {"port": HOST["port"] ^ 256},
        {"address": "11.200.255.254"},
    ]
    strangers.append({"mac": "0a:00:00:00:00:01", "address": "10.200.255.253"})
    for serial in range(3):
        await wire.send(datagram(serial, b"a"), rest_us=1)
        await wire.tick(7)
        await wire.send(
            *(datagram(99, b"b", kind, **who) for who in strangers for kind in (COMMANDS, FAREWELL))
        )
    await wire.offer(b"mine")
    assert await wire.datagrams(4) == ([0], b"mine")
    assert wire.taken == b"aaa"

    await wire.tick(1)
    assert not dut.leased.value
    await wire.offer(b"kept")
    await Timer(50, "us")
    assert wire.sink.empty()
    await wire.send(datagram(0, b"b", **strangers[-1]), datagram(99, b"a"))
    assert await wire.datagrams(4, HOST | strangers[-1]) == ([1], b"kept")
    assert wire.taken == b"aaab"


@bench
async def a_farewell_frees_the_device_at_once(dut):
    wire = await Wire.up(dut)
    await wire.send(datagram(7, b"a"), datagram(8, b"z", FAREWELL), datagram(0, b"b", port=1))
    assert wire.taken == b"azb" and dut.leased.value
