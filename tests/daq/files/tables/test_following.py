import pytest

from daq.files.tables import TableError, follow

HEADER = (
    '"TOA5","Roof","CR1000","1","Std.32","CPU:a.CR1","7","Sec5"\r\n"TIMESTAMP","RECORD","G"\r\n'
    '"TS","RN","W/m²"\r\n"","","Avg"\r\n'
)


def content(*numbers):
    rows = (f'"2024-03-13 10:00:{n:02}",{n},{n}.25\r\n' for n in numbers)
    return (HEADER + "".join(rows)).encode()


def values(new_rows):
    return [value for chunk in new_rows.chunks for value in next(iter(chunk.numbers.values()))]


def test_a_file_that_grows_byte_by_byte_gives_each_row_once_and_whole(tmp_path):
    path, position, seen = tmp_path / "a.dat", None, []
    for size in range(len(content(1, 2, 3)) + 1):
        path.write_bytes(content(1, 2, 3)[:size])
        new_rows = follow(path, position, numbers=["G"])
        assert not new_rows.restarted and not any(chunk.rejected for chunk in new_rows.chunks)
        position, seen = new_rows.position, seen + values(new_rows)
    assert (seen, position.line) == ([1.25, 2.25, 3.25], 7)


@pytest.mark.parametrize("numbers", [(4,), (4, 5), (4, 5, 6)])
def test_a_replaced_file_is_read_from_its_start(tmp_path, numbers):
    path = tmp_path / "a.dat"
    path.write_bytes(content(1, 2))
    position = follow(path).position
    path.write_bytes(content(*numbers))
    new_rows = follow(path, position)
    assert (new_rows.restarted, values(new_rows)) == (True, list(numbers))


def test_only_toa5_is_followed(tmp_path):
    (tmp_path / "a.csv").write_text("Time,G\n" + "2024-03-13 10:00,1\n" * 5)
    with pytest.raises(TableError, match="cannot be followed"):
        follow(tmp_path / "a.csv")
