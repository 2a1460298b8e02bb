from mdstream.session.receiving.held import HeldWindow


def window(*serials):
    held = HeldWindow(4, horizon=10)
    for serial in serials:
        held.add(serial)
    return held


def test_it_moves_forward_just_far_enough_for_a_new_serial_number():
    assert (HeldWindow(4).horizon, HeldWindow(4).bits) == (0, 0)
    held = window(10, 12, 13, 13)
    assert (held.horizon, held.bits) == (10, 0b1101)
    assert [each for each in range(20) if each in held] == [10, 12, 13]
    held.add(15)
    assert (held.horizon, held.bits) == (12, 0b1011)


def test_it_moves_back_for_an_old_one_and_then_holds_twice_its_size_at_most():
    assert (window(12, 13, 5).horizon, window(12, 13, 5).bits) == (5, 0b1000_0001)
    assert window(10, -(2**40)).bits == 1
