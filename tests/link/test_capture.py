import pytest

pytest.importorskip("scapy")
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import CookedLinux, Ether, Loopback
from scapy.layers.rtp import RTP
from scapy.utils import wrpcap, wrpcapng

from mdstream.errors import StreamError
from mdstream.link.capture import CaptureWriter, Mdstream, read_capture
from tests.session.field import sent

PAYLOAD = bytes(range(256)) * 12
ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
IPV4, IPV6 = IP(src="127.0.0.1", dst="127.0.0.1"), IPv6(src="::1", dst="::1")
DATAGRAM = UDP(sport=4000, dport=5004) / PAYLOAD


@pytest.mark.parametrize("write", [wrpcap, wrpcapng])
@pytest.mark.parametrize(
    "frames",
    [
        [ETHERNET / IPV4 / DATAGRAM],
        [CookedLinux() / IPV6 / DATAGRAM],
        [Loopback(type=2) / IPV4 / DATAGRAM],
        [Loopback(type=30) / IPV6 / DATAGRAM],
        [ETHERNET / piece for piece in fragment(IPV4 / DATAGRAM, 1000)],
        [ETHERNET / piece for piece in fragment6(IPV6 / IPv6ExtHdrFragment() / DATAGRAM, 1280)],
    ],
    ids=["ethernet", "cooked", "macos", "macos6", "fragments", "fragments6"],
)
def test_other_tools_captures_are_read(tmp_path, write, frames):
    write(str(tmp_path / "in.pcap"), frames)
    assert [each[1:] for each in read_capture(tmp_path / "in.pcap")] == [(PAYLOAD, 5004)]


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "::ffff:127.0.0.1"])
def test_our_capture_reads_back_up_to_where_it_is_cut(tmp_path, host):
    writer = CaptureWriter(path := tmp_path / "out.pcap")
    for time_s in (1.5, 2.5, 3.5):
        writer.write(PAYLOAD, (host, 1), ("127.0.0.1", 2), time_s)
    writer.close()
    path.write_bytes(path.read_bytes()[:-3100])
    assert list(read_capture(path)) == [(1.5, PAYLOAD, 2), (2.5, PAYLOAD, 2)]


def test_the_scapy_layer_dissects_a_packet():
    datagram = sent(2, first_gof=7)[4][1]
    layer = RTP(datagram)[Mdstream]
    assert (layer.version, layer.index, layer.gof) == (1, 4, 7)
    assert layer.crc == int.from_bytes(datagram[-4:])


def test_datagrams_cut_by_a_snap_length_are_counted_and_named(tmp_path, caplog):
    whole = bytes(ETHERNET / IPV4 / DATAGRAM)
    wrpcap(str(path := tmp_path / "in.pcap"), [whole[:96]] * 2 + [whole] * 3, linktype=1)
    assert len(list(read_capture(path))) == 3
    assert "2 of the 5" in caplog.text
    wrpcap(str(path), [whole[:96]] * 2, linktype=1)
    with pytest.raises(StreamError, match="snap length of 96"):
        list(read_capture(path))
