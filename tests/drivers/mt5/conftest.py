import pytest

from simulators.mt5 import Mt5Simulator
from tests.drivers.mt5.rig import TinyBed


@pytest.fixture
def bed():
    return TinyBed()


@pytest.fixture
def ledger():
    return []


@pytest.fixture
def simulator(bed, ledger):
    """Provide a simulator that has been on for a day."""
    simulator = Mt5Simulator(bed, bed.clock, ledger=ledger.append)
    bed.now += 86_400
    return simulator
