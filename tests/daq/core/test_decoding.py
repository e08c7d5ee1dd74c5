import io
from pathlib import Path

import pytest

from daq.core.decoding import MAX_LINE_CHARS, decode_lines, read_text
from daq.core.errors import PvbedError

TEXT = 'name = "Zürich €"\ntilt = 30  # °\n'


def lines(data, **options):
    return list(decode_lines(io.BytesIO(data), Path("x.csv"), **options))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_that_notepad_saves(tmp_path, encoding, end):
    path = tmp_path / "site.toml"
    path.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(path) == TEXT


def test_refusals_name_the_file(tmp_path):
    path = tmp_path / "site.toml"
    with pytest.raises(PvbedError, match=r"Cannot read .*site\.toml"):
        read_text(path)
    with pytest.raises(PvbedError, match="not a regular file"):
        read_text(tmp_path)
    path.write_bytes(b"a = 1\nb = 2\0\0\x005\n")
    with pytest.raises(PvbedError, match=r"site\.toml, line 2"):
        read_text(path)
    with pytest.raises(PvbedError, match="limit of 5 bytes"):
        read_text(path, max_bytes=5)


def test_joined_files_keep_their_own_encodings():
    heard = []
    data = "°C\n".encode() + "°C\n".encode("cp1252") + "°C".encode("utf-8-sig")
    assert lines(data, warn=heard.append) == ["°C\n", "°C\n", "°C"]
    assert heard == ["line 2 is not UTF-8, and was read as Windows-1252"]


def test_a_named_code_page():
    assert lines("Łódź".encode("cp1250"), encoding="cp1250") == ["Łódź"]
    assert lines("Łódź".encode("utf-8-sig"), encoding="cp1250") == ["Łódź"]
    with pytest.raises(PvbedError, match="not an encoding"):
        lines(b"a", encoding="hex")


def test_zero_bytes_do_not_count_towards_the_line_limit():
    assert lines(b"a,b\n" + bytes(3 * MAX_LINE_CHARS) + b"c,d\n") == ["a,b\n", "\0c,d\n"]
    with pytest.raises(PvbedError, match="line 2: longer than the limit"):
        lines(b"a\n" + b"b" * (MAX_LINE_CHARS + 1))


def test_settings_in_another_script_are_not_garbled(tmp_path):
    path, city = tmp_path / "site.toml", "\u0421\u043e\u0444\u0438\u044f"
    path.write_bytes(f'tilt = 30  # {city}\nname = "{city}"\n'.encode("cp1251"))
    with pytest.raises(PvbedError, match="line 2: its code page is not known"):
        read_text(path)
