from pytest import approx

from mdstream.session.paths.reno import RenoRate


def test_a_rate_in_use_grows_by_half_a_segment_in_each_round_trip():
    subject = RenoRate(1e6)
    subject.grow(0.1, 0.1, 6e5)
    assert subject.rate_bps == 1e6
    subject.grow(0.1, 0.1, 7e5)
    assert subject.rate_bps == approx(1e6 + 0.529 * 9600 / 0.1, rel=1e-4)


def test_one_overflow_cuts_it_once():
    subject = RenoRate(1e6)
    for sent_s in (1.0, 1.1, 1.3):
        subject.cut(sent_s, sent_s + 0.2)
    assert subject.rate_bps == approx(4.9e5)
