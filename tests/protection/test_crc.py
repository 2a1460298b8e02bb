import pytest

from mdstream.protection import crc


def test_the_standard_check_values():
    assert crc.with_crc32(b"123456789")[9:].hex() == "cbf43926"
    assert crc.with_crc16(b"123456789")[9:].hex() == "29b1"


@pytest.mark.parametrize(
    ("add", "passes"), [(crc.with_crc16, crc.passes_crc16), (crc.with_crc32, crc.passes_crc32)]
)
def test_every_flipped_bit_is_caught(add, passes):
    checked = add(bytes(25))
    assert passes(checked)
    for bit in range(8 * len(checked)):
        assert not passes((int.from_bytes(checked) ^ (1 << bit)).to_bytes(len(checked)))
