import numpy as np
import pytest

from riscore.errors import Refused
from riscore.wire.bitfields import look_up, pack, unpack


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 37])
@pytest.mark.parametrize("width", range(1, 17))
def test_fields_lie_end_to_end_with_the_highest_bit_first(width, count):
    values = np.random.default_rng(width).integers(2**width, size=(2, count))
    texts = ["".join(f"{value:0{width}b}" for value in row) for row in values]
    size = -(-count * width // 8)
    payloads = [int(text.ljust(8 * size, "0"), 2).to_bytes(size) for text in texts]
    assert [pack(row, width) for row in values] == payloads
    np.testing.assert_array_equal(unpack(payloads, count, width), values)
    with pytest.raises(Refused):
        unpack([payloads[0] + b"\0"], count, width)


@pytest.mark.parametrize("count", [1, 5, 64])
@pytest.mark.parametrize("width", [1, 2, 4, 6])
def test_a_byte_at_a_time_gives_what_bitarray_does(width, count):
    def squares(bits):
        return np.arange(2**bits) ** 2

    rows = np.random.default_rng(count).integers(2**width, size=(3, count))
    payloads = [pack(row, width) for row in rows]
    expected = unpack(payloads, count, width).astype(int) ** 2
    np.testing.assert_array_equal(look_up(payloads, count, width, squares), expected)
