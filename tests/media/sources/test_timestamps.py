from fractions import Fraction

import pytest

from mdstream.media.constant_rate import ConstantRate
from mdstream.media.sources.picture import Picture
from mdstream.media.sources.timestamps import frame_rate, without_jumps


def played(stamps, live=False, arrivals=None):
    """Which picture fills each place. Stamps and arrivals are in frame times, at 25 a second."""
    pictures = (
        Picture(number, None if stamp is None else stamp / 25, arrived_s=arrived / 25)
        for number, (stamp, arrived) in enumerate(zip(stamps, arrivals or [0] * 99, strict=False))
    )
    rate = ConstantRate(Fraction(25), float("inf"), leeway_s=0.25)
    steady = without_jumps(pictures, 1 / 25, 10.0, live)
    return [due for each in steady for due in rate.push(each.image, each.time_s)]


@pytest.mark.parametrize(
    "stamps",
    [
        [0, 1, 2, 1000, 1001, 1002],
        [900, 901, 902, 0, 1, 2],
        [0, 1, 2, 1.5, 2.5, 3.5],
        [0, 1, 200, 3, 4, 5],
        [50, 51, 2, 53, 54, 55],
        [0, 2, 1, 3, 4, 5],
        [0, 1, 1, 3, 4, 5],
        [None, None, 7, None, 9, 10],
        [0, 1, 1.2, 1.4, 4, 5],
    ],
    ids=str,
)
def test_each_picture_is_played_once_whatever_its_stamp(stamps):
    assert played(stamps) == [0, 1, 2, 3, 4, 5]


def test_a_still_keeps_its_length():
    assert played([0, 1, 200, 201]) == [0, *[1] * 199, 2, 3]


def test_a_live_gap_is_a_pause_only_if_we_waited_through_it():
    stamps = [0, 1, 100, 101]
    assert played(stamps, live=True, arrivals=[0, 1, 2, 3]) == [0, 1, 2, 3]
    assert len(played(stamps, live=True, arrivals=stamps)) == 102


@pytest.mark.parametrize(
    ("declared", "true_fps", "is_whole", "expected"),
    [
        (25, 30, False, 30),
        (0, 12.5, False, Fraction(25, 2)),
        (25, 60000 / 1001, False, Fraction(60000, 1001)),
        (50, 25, True, 25),
        (50, 25, False, 50),
        (30, 30.3, True, 30),
        (0, 1000, True, 240),
    ],
)
def test_the_frame_rate_is_the_declared_one_unless_the_stamps_refute_it(
    declared, true_fps, is_whole, expected
):
    times_s = [round(n / true_fps, 4) for n in range(200)]
    assert frame_rate(Fraction(declared), times_s, is_whole) == expected


def test_a_file_that_opens_with_slides_keeps_the_rate_of_its_video():
    assert frame_rate(Fraction(30), [*range(40), 39 + 1 / 30, 39 + 2 / 30, 39.1], True) == 30
