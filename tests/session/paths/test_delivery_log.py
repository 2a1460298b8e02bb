import math

from mdstream.session.paths import delivery_log
from mdstream.session.paths.delivery_log import DeliveryLog, SentPacket


def test_packets_are_numbered_and_their_totals_take_in_the_bytes_that_are_not():
    log = DeliveryLog(3, {})
    assert log.newest == SentPacket(3, -1, -math.inf, 0)
    log.add(100, 1.0)
    log.total_bytes += 30
    log.add(200, 2.0, (5, 6))
    assert log.packets == {0: SentPacket(3, 0, 1.0, 100), 1: SentPacket(3, 1, 2.0, 330, (5, 6))}
    assert [log.count_by(time_s) for time_s in (0.5, 1.0, 1.5, 2.0)] == [0, 1, 1, 2]


def test_an_old_packet_is_forgotten_with_its_name_unless_a_later_one_has_taken_that(monkeypatch):
    monkeypatch.setattr(delivery_log, "_REMEMBERED_PACKETS", 2)
    log = DeliveryLog(0, by_name := {})
    for name in [(0, 0), None, (0, 1), (0, 1), None]:
        log.add(1, 0.0, name)
    assert list(log.packets) == [3, 4] and by_name == {(0, 1): log.packets[3]}
