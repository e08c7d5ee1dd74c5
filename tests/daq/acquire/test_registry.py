import pickle

from daq.acquire.registry import BUILT_IN, kind_of
from daq.demo.serving import SIMULATORS
from daq.ops.site import parse_settings
from tests.daq.acquire.rig import mixed_text


def test_every_built_in_kind_has_a_simulator():
    assert {(kind.settings.role, kind.name) for kind in BUILT_IN} == set(SIMULATORS)


def test_the_mixed_site_has_every_built_in_kind():
    instruments = parse_settings(mixed_text()).instruments.values()
    assert {kind_of(settings) for settings in instruments} == set(BUILT_IN)


def test_settings_can_be_pickled_for_a_worker_process():
    settings = parse_settings(mixed_text())
    assert pickle.loads(pickle.dumps(settings)) == settings
