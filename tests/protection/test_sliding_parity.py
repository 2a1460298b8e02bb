import random

from hypothesis import given
from hypothesis import strategies as st

from mdstream.protection.sliding_parity import WINDOW, ParitySolver, parity_of


def pieces(numbers):
    return {n: random.Random(n).randbytes(20 + n % 7) + b"\1" for n in numbers}


def trimmed(restored):
    return {number: data.rstrip(b"\0") for number, data in restored.items()}


@given(st.integers(0, 10**6), st.sets(st.integers(0, WINDOW - 1), min_size=1, max_size=12))
def test_k_parities_restore_any_k_pieces_and_fewer_restore_none(first, places):
    sent, solver = pieces(range(first, first + WINDOW)), ParitySolver()
    lost = {first + place for place in places}
    for number in sent.keys() - lost:
        solver.add_piece(number, sent[number])
    found = [solver.add_parity(key, list(sent), parity_of(key, sent)) for key in range(len(lost))]
    assert not any(found[:-1])
    assert trimmed(found[-1]) == pieces(lost)


def test_overlapping_windows_and_a_late_piece_combine():
    solver = ParitySolver()
    for key, numbers in enumerate(([1, 2], [2, 3])):
        assert not solver.add_parity(key, numbers, parity_of(key, pieces(numbers)))
    assert trimmed(solver.add_piece(3, pieces([3])[3])) == pieces([1, 2])


def test_what_is_long_past_is_forgotten_and_spoils_nothing():
    solver = ParitySolver()
    solver.add_parity(0, [1, 2], parity_of(0, pieces([1, 2])))
    assert not solver.add_piece(257, pieces([257])[257])
    assert not solver.add_parity(1, [1, 2], parity_of(1, pieces([1, 2])))
    restored = solver.add_parity(2, [257, 258], parity_of(2, pieces([257, 258])))
    assert trimmed(restored) == pieces([258])
