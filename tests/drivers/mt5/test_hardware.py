"""Tests a laboratory's own tracer: see the end of docs/mt5-protocol.md."""

import os
from contextlib import closing

import numpy as np
import pytest

from drivers.contracts import InstrumentError
from drivers.mt5 import Mt5


@pytest.mark.hardware
def test_a_tracer_speaks_the_protocol():
    resource = os.environ.get("PVBED_MT5_RESOURCE")
    if not resource:
        pytest.skip("PVBED_MT5_RESOURCE does not name a tracer")
    channel = int(os.environ.get("PVBED_MT5_CHANNEL", "1"))
    baud_rate = int(os.environ.get("PVBED_MT5_BAUD_RATE", "115200"))
    with closing(Mt5(resource, baud_rate=baud_rate)) as tracer:
        assert tracer.connect().count(",") == 3, "ID is maker, model, serial number, firmware"
        sweep = tracer.sweep(channel)
        assert np.isfinite(sweep.voltage * sweep.current).any()
        mean = tracer.mean_power(channel, 0, 300)
        assert mean is not None, "no samples: has the tracer been on for a minute?"
        assert mean.samples <= 21, "samples are 15 s apart"
        with pytest.raises(InstrumentError, match="error -222"):
            tracer.sweep(999_999)
