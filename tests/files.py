"""Builds files for tests, and imports them."""

from daq.files.formats import nrel
from daq.files.formats.options import ReadOptions
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.registry import import_file
from tests.sites import sweep_of

EUGENE = "xSi12922,Eugene,OR,-8,44.05,-123.07,145,44,180"
# Fields 2 to 41. No two numbers are alike, so that none can stand in another's place unseen.
PUBLISHED = (
    "801.5,2.412,31.2,1.915,4.0001,0.277,119.2345,0.409,3.6789,0.343,32.4102,0.334,40.0003,0.260,"
    "74.52,0.558,0.3,1.4,24.6,18.7,0.383,55.1,3.464,1003.9,0.114,0.8,702.2,0.651,0.9,603.3,1.221,"
    "0.7,99.4,2.733,-9999,-4.5,0.998,08:05,08:40,0.2"
)


def nrel_row(stamp="2013-03-21T12:00:00", published=PUBLISHED, step=1):
    sweep = sweep_of()
    current, voltage = sweep.current[::step], sweep.voltage[::step]
    points = [*(f"{i:.6f}" for i in current), *(f"{v:.4f}" for v in voltage)]
    return ",".join([stamp, published, str(len(current)), *points]) + "\r\n"


def nrel_head(values=EUGENE):
    return "\r\n".join([",".join(nrel.HEADER_TITLES), values, ",".join(nrel.TITLES), ""])


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def imported(site, path, columns=None, units=None, utc_offset=None, options=None, **request):
    read_options = ReadOptions(
        options or ReadOptions().table_options, columns or {}, units or {}, utc_offset
    )
    result = ImportResult()
    import_file(site, path, ImportRequest(read_options=read_options, **request), result)
    return result


def import_counts(result):
    return result.added, result.present, result.rejected
