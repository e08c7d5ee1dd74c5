import pytest

from daq.core.fileio import file_name, write_whole


def test_a_refusal_names_the_users_file_and_leaves_nothing(tmp_path):
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(OSError) as refusal:
        write_whole(tmp_path / "a.csv", b"1")
    assert refusal.value.filename == str(tmp_path / "a.csv")
    assert ".partial" not in str(refusal.value)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize(
    ("text", "name"),
    [("AUX", "%41UX"), ("com1.a", "%63om1.a"), ("AUX2", "AUX2"), ("../a", "%2E.%2Fa")],
)
def test_a_file_name_is_no_path_and_no_windows_device(text, name):
    assert file_name(text) == name
