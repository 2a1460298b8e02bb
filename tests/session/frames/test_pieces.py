import pytest

from mdstream.session.frames.pieces import PieceRestorer
from mdstream.wire.packets.frame_packet import Parity
from tests.session.frames.packets import parity, piece


@pytest.mark.parametrize(
    ("number", "step", "expected"),
    [(5, -3, -3), (5, 2**15 - 1, 2**15 - 1), (5, 2**15, -(2**15)), (6, 60_000, 60_000)],
)
def test_a_serial_number_is_the_nearest_unless_a_later_frame_shows_it_to_be_ahead(
    number, step, expected
):
    assert (
        PieceRestorer(70_000, 5).serial_of(piece(number, serial=70_000 + step)) == 70_000 + expected
    )


def test_only_the_newest_frame_moves_the_serial_numbers_on():
    pieces = PieceRestorer(0, 5)
    assert [pieces.note(*each) for each in ((4, 90_000), (5, 60_000), (6, 9), (5, 0))] == [
        0,
        1,
        1,
        0,
    ]
    assert pieces.serial_of(piece(6, serial=80_000)) == 80_000


def test_parity_and_pieces_restore_in_either_order():
    first, second = piece(0, 0), piece(0, 1)
    for order in (1, -1):
        pieces, arrivals = PieceRestorer(0, 0), [first, parity(first, second)][::order]
        restored = [list(pieces.restore(each.content, each.serial)) for each in arrivals]
        assert restored == [[], [(1, second.content)]]


@pytest.mark.parametrize(("serial", "count"), [(255, 1), (256, 0)])
def test_parity_from_far_ahead_cannot_move_the_window(serial, count):
    lone = parity(piece(0, serial=serial))
    assert len(list(PieceRestorer(0, 0).restore(lone.content, serial))) == count


def test_nonsense_that_parity_restores_and_probes_give_nothing():
    for content in (Parity(1, [0], b"\xff" * 20), None):
        assert list(PieceRestorer(0, 0).restore(content, 0)) == []
