"""A carrier through all four nodes."""

import numpy as np
import pytest

from harness import SMALL
from in_memory import emulate

CARRIER = SMALL | {
    "run.frames": 2,
    "bs.power_dbm": 45,
    "carrier.resource_blocks": 5,
    "channel.profile": "tdl_c",
    "channel.delay_spread_s": 1e-6,
    "fronthaul.rate_bps": 1e8,
}


@pytest.mark.parametrize(("width", "bands"), [(1, 5), (2, 3), (8, 1)])
def test_each_block_gets_its_bands_precoder_and_the_symbols_agree(width, bands):
    results = emulate(CARRIER | {"carrier.blocks_per_precoder": width})
    for result in results:
        H, G, D, W, theta = result.applied.values()
        assert (H.shape, W.shape, theta.shape) == ((5, 16, 4), (bands, 4, 3), (16,))
        powers = [abs((G[r] @ np.diag(theta) @ H[r] + D[r]) @ W[r // width]) ** 2 for r in range(5)]
        mse = np.array([1 - p.diagonal() / (p.sum(axis=1) + 1e-13) for p in powers])
        np.testing.assert_allclose(result.reception.mse, mse.mean(axis=0))
        sinr_db = np.maximum(10 * np.log10(1 / mse - 1), -60)
        np.testing.assert_allclose(result.reception.sinr_db_by_block, sinr_db, atol=1e-6)
    np.testing.assert_allclose(results.per_ue("mse_measured"), results.per_ue("mse"), rtol=0.04)


def test_a_carrier_of_one_block_gives_the_flat_result():
    keys = SMALL | {"run.frames": 3}
    flat, one_block = emulate(keys), emulate(keys | {"carrier.resource_blocks": 1})
    np.testing.assert_allclose(one_block.per_ue("mse"), flat.per_ue("mse"))
    assert one_block.link_count("fronthaul", "wire_bits") == flat.link_count(
        "fronthaul", "wire_bits"
    )
