import pytest
from pytest import approx

from mdstream.session.paths.delivery_log import DeliveryLog
from mdstream.session.paths.loss_detection import LossDetector


class Path:
    """Packets leave at even gaps, and the first has been acknowledged."""

    def __init__(self, count=200, gap_s=0.01, first=0):
        self.log, self._before = DeliveryLog(0, {}), None
        for number in range(count):
            self.log.add(100, number * gap_s)
        self.detector = LossDetector(self.log)
        self.tell(first)

    def tell(self, newest, lost=(), held_s=0.0, jitter_s=0.0, is_full=False):
        bits = sum(1 << i for i in range(64) if newest - i not in lost)
        self.detector.note(packet := self.log.packets[newest], bits, self._before, jitter_s)
        self.detector.count(packet, held_s, is_full)
        self._before = packet
        return self.detector


def test_nothing_is_judged_or_counted_at_first():
    detector = LossDetector(DeliveryLog(0, {}))
    assert (detector.judged, detector.reordering_s, detector.counts[1:]) == (-1, 0, (0, 0, 0, 0))


def test_counting_begins_at_the_first_packet_that_is_acknowledged():
    assert Path(first=50).tell(52, lost=range(50)).counts[1:] == (3, 3, 0, 0)


def test_a_run_of_losses_is_counted_as_one_burst_when_a_later_packet_arrives():
    path = Path()
    detector = path.tell(9, lost={2, 5, 6, 7})
    assert (detector.judged, detector.counts[1:]) == (9, (10, 6, 4, 2))
    assert path.tell(11, lost={2, 5, 6, 7, 10}).counts[1:] == (12, 7, 5, 3)


@pytest.mark.parametrize(
    ("run", "gap_s", "lost"), [(32, 0.001, 32), (33, 0.001, 0), (3, 0.13, 3), (3, 0.14, 0)]
)
def test_a_run_that_is_long_in_packets_or_in_time_is_an_outage_and_not_loss(run, gap_s, lost):
    counts = Path(gap_s=gap_s).tell(run + 2, lost=range(2, run + 2)).counts
    assert counts[1:] == (3 + lost, 3, lost, lost > 0)


def test_what_a_full_queue_drops_is_judged_but_not_counted():
    detector = Path().tell(5, lost={3}, is_full=True)
    assert (detector.judged, detector.counts[1:]) == (5, (1, 1, 0, 0))


def test_packets_that_no_acknowledgement_told_of_are_left_out_of_the_count():
    assert Path().tell(100).counts[1:] == (65, 65, 0, 0)


def test_a_packet_that_fills_a_gap_shows_how_long_others_may_be_overtaken_for():
    path = Path()
    path.tell(5, lost={2, 4})
    assert path.tell(6, lost={4}, jitter_s=0.005).reordering_s == approx(0.035)
    assert path.tell(7, lost={4}).reordering_s == approx(0.035 * 0.998)
    assert path.tell(10, lost={4, 8}).judged == 6
    assert path.tell(10, lost={4, 8}, held_s=0.016).judged == 8
    assert path.tell(10, lost={4, 8}, held_s=9).judged == 10


def test_reordering_counts_from_one_packet_up_to_a_quarter_of_a_second():
    for gap_s, reordering_s in ((0.01, 0.01), (1.0, 0.25)):
        path = Path(gap_s=gap_s)
        path.tell(5, lost={4})
        assert path.tell(5).reordering_s == approx(reordering_s)


def test_a_time_out_judges_what_left_before_it_less_the_reordering_and_never_goes_back():
    detector = Path(gap_s=1.0).detector
    detector.time_out(5.0)
    assert detector.judged == 4
    detector.reordering_s = 0.25
    detector.time_out(8.2)
    assert detector.judged == 7 == Path().tell(7).judged
    detector.time_out(1.0)
    assert detector.judged == 7


def test_a_time_out_passes_over_packets_that_the_log_has_forgotten():
    detector = LossDetector(Path(count=8192 + 50, first=99).log)
    detector.time_out(0.0)
    assert detector.judged == 49
