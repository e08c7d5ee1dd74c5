import pytest

from daq.config.secret import Secret
from daq.config.template import render
from daq.core.errors import PvbedError
from daq.demo.cocoa import COCOA_LOCATION, simulated_settings
from daq.ops.site import load_settings

TEXT = render(COCOA_LOCATION, "5min")


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path)


def test_the_templates_are_short_and_valid(tmp_path):
    assert load(tmp_path, TEXT).sweep_interval == 300
    simulated = simulated_settings(COCOA_LOCATION, "2s")
    assert len(load(tmp_path, simulated).modules) == 11
    assert len(simulated.splitlines()) < 80


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("latitude =", "lattitude =", "site.lattitude is not a setting. Did you mean latitude?"),
        ("latitude = 28.39", "", "site.latitude is missing"),
        ("28.39", '"28.39"', "site.latitude = '28.39': should be a number, without quotes"),
        ("28.39", "128.39", "site.latitude = 128.39: should be less than or equal to 90"),
        ("28.39", "nan", "site.latitude = nan: should be a finite number"),
        ("28.39", "true", "site.latitude = True: should be a number"),
        ("28.39", "28,39", r"line 6.*decimals with a point"),
        ('"Cocoa"', "\u201cCocoa\u201d", "straight quotes"),
        ('"Cocoa"', '"a\\nb"', "site.name = .*printable"),
        ("utc_offset = -5", "utc_offset = -5.1", "site.utc_offset = -5.1"),
        ("# horizon = [[90, 2]", "horizon = [[90, 200]", r"site.horizon: \[90.0, 200.0\] is not"),
        ("[schedule]", "[shedule]", "shedule is not a setting. Did you mean schedule?"),
        ('"5min"', '"1s"', "schedule.sweep_every = '1s': sweep every 2 s to 1 h"),
        ('"5min"', '"61min"', "schedule.sweep_every"),
        ('"5min"', "5", "schedule.sweep_every = 5: write a number and a unit"),
        ('"mpert"', '"golden"', "qa.profile = 'golden': should be 'mpert' or 'pert'"),
        (
            "# poa_lowest = 20",
            "temp_air_min = 50",
            r"temp_air_min \(50\) must be below temp_air_max",
        ),
        ("TCPIP::127.0.0.1::5025::SOCKET", "mt5.local", "tracers.mt5.resource = 'mt5.local'"),
        ("voltage = { of_reading", "voltage = { of_raeding", "Did you mean of_reading?"),
        ("127.0.0.1:6785", "127.0.0.1:99999", "loggers.cr1000.link"),
        ('table = "Sec5"', "address = 4088", "own_address"),
        ('ghi = "', 'gih = "', "loggers.cr1000.fields.gih is not a setting. Did you mean ghi?"),
        ('"AirP"', '{ field = "AirP", unit = "furlong" }', "loggers.cr1000.fields: .*furlong"),
        ("channel = 1", "channel = 1.5", "modules.M1.channel = 1.5: should be a whole number"),
        ("channel = 1", 'channel = 1\ntracer = "x"', "modules.M1.tracer must name one of"),
        ("channel = 1", 'channel = 1\ntwin = "cleaned"', "twin must be"),
        (
            "channel = 1",
            'channel = 1\nsince = "today"',
            "modules.M1.since = 'today': should be a date",
        ),
        ("channel = 1", "channel = 1\ni_sc = 5\ni_mp = 6", r"modules.M1: i_mp \(6\) must be below"),
        ("p_mp = 300.0", "p_mp = -3", "modules.M1.p_mp = -3: should be greater than 0"),
        ("p_mp = 300.0", "[modules.M2]\nchannel = 1", "modules.M2.channel: M1 is on channel 1"),
        ("p_mp = 300.0", "[modules.m1]\nchannel = 2", "differ only in letter case"),
        ("p_mp = 300.0", '[loggers.b]\nlink = "127.0.0.1"', "ghi is in the fields of two loggers"),
    ],
)
def test_an_error_names_the_file_and_the_key(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(PvbedError, match=f"(?m)^.*site.toml.*{message}"):
        load(tmp_path, TEXT.replace(old, new, 1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad(tmp_path, encoding):
    text = TEXT.replace("Cocoa", "Zürich").replace("\n", "\r\n")
    assert load(tmp_path, text, encoding).site.name == "Zürich"


def test_a_profile_brings_its_interval_and_limits_unless_they_are_given(tmp_path):
    text = (
        TEXT.replace('"mpert"', '"pert"')
        .replace("sweep_every", "#")
        .replace("# poa_lowest = 20", "poa_lowest = 70")
    )
    settings = load(tmp_path, text)
    assert (settings.sweep_interval, settings.qa.poa_lowest, settings.qa.temp_cabinet_max) == (
        900,
        70,
        30,
    )


def test_a_secret_in_the_file_is_refused_and_not_repeated(tmp_path):
    with pytest.raises(PvbedError, match="security_code: keep it out of this file") as caught:
        load(tmp_path, TEXT.replace('table = "Sec5"', "security_code = 4711"))
    assert "4711" not in str(caught.value).replace(str(tmp_path), "")


def test_a_secret_comes_from_the_environment_or_a_file(tmp_path, monkeypatch):
    (tmp_path / "code").write_bytes(b"12\r\n")
    assert Secret(file="code").read(tmp_path) == "12"
    with pytest.raises(PvbedError, match="PVBED_TEST_CODE"):
        Secret(env="PVBED_TEST_CODE").read(tmp_path)
    monkeypatch.setenv("PVBED_TEST_CODE", "34")
    assert Secret(env="PVBED_TEST_CODE").read(tmp_path) == "34"
