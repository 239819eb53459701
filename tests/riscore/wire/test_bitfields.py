import numpy as np
import pytest

from riscore.errors import Refused
from riscore.wire.bitfields import pack, unpack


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
