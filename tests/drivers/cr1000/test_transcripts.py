"""Tests the driver against fixed bytes."""

import math
from datetime import datetime, timedelta

import pytest

from drivers.contracts import Field, InstrumentError, Position, Record, Table
from drivers.cr1000.framing import Deframer, Packet, encode, signature
from drivers.cr1000.messages import EPOCH
from tests.drivers.cr1000.script import HANG_UP, WAKE, capture, command, greeting, reply, scripted

STATISTICS = "98 {:02x} 00 00 0000 00 00 01 00 0000 0000000000000000 00"
TABLE = (
    "5400 00000064 0e 0000000000000000 0000000500000000"
    "87 4700 00 41766700 5700 00 00000001 00000001 00000000 00"
)
COLLECTION = (
    (  # hello
        "bdbdbdbdbdbd bd 90015ff8 00010ff8 0901 00020708 ce73 bd",
        "bd aff81001 0ff80001 8901 0002ffff b6f0 bd",
    ),
    (  # programming statistics
        "bd a0015ff8 10010ff8 1802 04d2 5cd3 bd",
        "bd aff81001 1ff80001 9802 00 4f5300 0001 3700 00 01 5000 0102 0000000000000000 00 7375bd",
    ),
    (  # table definitions
        "bd a0015ff8 10010ff8 1d03 04d2 2e54444600 00 00000000 0200 caf3 bd",
        "bd aff81001 1ff80001 9d03 00 00000000 015400 00000064 0e 0000000000000000"
        "0000000500000000 87 4700 00 41766700 5700 00 00000001 00000001 00000000 00 b556 bd",
    ),
    (  # their end
        "bd a0015ff8 10010ff8 1d03 04d2 2e54444600 00 00000030 0200 8e05 bd",
        "bd aff81001 1ff80001 9d03 00 00000030 8f5b bd",
    ),
    (  # the newest record
        "bd a0015ff8 10010ff8 0904 04d2 05 0001 b7db 00000001 0000 8d10 bd",
        "bd aff81001 1ff80001 8904 00 0001 00000009 0001 0000006e00000000 9ffe 00 c860 bd",
    ),
    (  # the oldest records
        "bd a0015ff8 10010ff8 0905 04d2 03 0001 b7db 0000 a426 bd",
        "bd aff81001 1ff80001 8905 00 0001 00000007 0002 0000006400000000 4551 00bcdd 01 db72bd",
    ),
    (  # the rest, with the last one held
        "bd a0015ff8 10010ff8 0906 04d2 06 0001 b7db 00000008 0000000a 0000 d4fb bd",
        "bd aff81001 1ff80001 8906 00 0001 00000008 0002 0000006900000000 00bcdd 9ffe 00 6391bd",
    ),
    (  # bye
        "bd b0011ff8 00010ff8 0d00 fabb bd",
        "",
    ),
)


def read_clock(number):
    return command(f"17 {number:02x} 0000 00000000 00000000")


def add_to_clock(number, seconds):
    return command(f"17 {number:02x} 0000 {seconds:08x} 00000000")


def clock(number, seconds, **options):
    return reply(f"97 {number:02x} 00 {seconds:08x} 00000000", **options)


def second(seconds):
    return EPOCH + timedelta(seconds=seconds)


def test_a_whole_collection():
    with scripted(*COLLECTION, own_address=4088, security_code=1234) as driver:
        (batch,) = driver.collect("T", None)
        driver.close()
    assert batch.table == Table("T", 5.0, (Field("G", "W", "Avg"),))
    assert batch.origin == "OS, serial number 7, program P, signature 258"
    assert [(record.number, record.stamp) for record in batch.records] == [
        (7, second(100)),
        (8, second(105)),
        (9, second(110)),
    ]
    assert [record.values for record in batch.records[:2]] == [(13.61,), (189.0,)]
    assert math.isnan(batch.records[2].values[0])


def resumed(*steps):
    """Script a logger whose newest record of the table above is 9, for a driver that has 7."""
    definitions = [
        (command("18 02 0000"), reply(STATISTICS.format(2))),
        (command("1d 03 0000 2e54444600 00 00000000 0200"), reply(f"9d 03 00 00000000 01{TABLE}")),
        (command("1d 03 0000 2e54444600 00 00000030 0200"), reply("9d 03 00 00000030")),
    ]
    position = Position(
        Table("T", 5.0, (Field("G", "W", "Avg"),)), "", Record(7, second(100), (1,))
    )
    with scripted(greeting(1), *definitions, *steps) as driver:
        return [(b.records[0].number, b.restarted, b.lost) for b in driver.collect("T", position)]


def collect(number, mode, parameters, *blocks):
    """Each block is one record, which was stored on time and holds 1."""
    answer = "".join(f"0001 {k:08x} 0001 {65 + 5 * k:08x}00000000 0001" for k in blocks)
    request = f"09 {number:02x} 0000 {mode:02x} 0001 {signature(bytes.fromhex(TABLE)):04x}"
    request += "".join(f"{parameter:08x}" for parameter in parameters)
    return command(request + "0000"), reply(f"89 {number:02x} 00 {answer} 00")


def test_a_record_withheld_for_a_moment_is_no_restart():
    assert resumed(
        collect(4, 5, [1], 9),
        collect(5, 6, [7, 10]),
        collect(6, 3, [], 0, 1),
        (command("18 07 0000"), reply(STATISTICS.format(7))),
        collect(8, 5, [1], 9),
        collect(9, 6, [7, 10], 7, 8, 9),
    ) == [(8, False, 0)]


def test_records_that_come_singly_do_not_count_once_the_one_before_has_gone():
    assert resumed(
        collect(4, 5, [1], 9),
        collect(5, 6, [7, 10], 7),
        collect(6, 6, [8, 10], 8),
        collect(7, 6, [7, 8]),
        collect(8, 3, [], 9),
    ) == [(9, False, 1)]


def test_a_hole_in_the_numbering_is_a_loss():
    assert resumed(collect(4, 5, [1], 9), collect(5, 6, [7, 10], 7, 9)) == [(9, False, 1)]


def test_a_real_loggers_frames(reference_data):
    def real(name):
        return capture(reference_data, name)

    def renumbered(name, number):
        message = Deframer().feed(real(name))[0].message
        return reply(f"{message[0]:02x} {number:02x} {message[2:].hex()}")

    tdf, body = real("tdf_os24"), real("collect_body_table1")
    uploads = [
        (
            command(f"1d 05 0000 2e54444600 00 {offset:08x} 0200"),
            reply(f"9d 05 00 {offset:08x} {tdf[offset : offset + 512].hex()}"),
        )
        for offset in (*range(0, len(tdf), 512), len(tdf))
    ]
    uploads[0] = uploads[0][0], real("rx_fileupload_tdf_first512_a")
    with scripted(
        (b"", real("rx_tcp_greeting_hello_request")),
        (WAKE + real("tx_hello_command"), real("rx_hello_response_tcp")),
        (read_clock(2), real("rx_hello_command_from_router")),
        (command("89 dc 00 02 0708", protocol=0), renumbered("rx_clock_response", 2)),
        (command("18 03 0000"), renumbered("rx_progstat_response", 3)),
        (command("18 04 0000"), real("rx_offline_broadcast_no_message")),
        (b"", renumbered("rx_progstat_response", 4)),
        *uploads,
        (command("09 06 0000 05 0002 9ea7 00000001 0000"), reply("89 06 00" + body.hex())),
    ) as driver:
        assert driver.read_clock() == datetime.fromisoformat("2012-07-26 09:40:26.99")
        assert driver.connect() == (
            "CR1000.Std.24, serial number E4668, program CPU:CR1000_LABO.CR1, signature 2993"
        )
        record = driver.newest("Table1")
    assert (record.number, record.values[-1]) == (89057, 120.3)


def test_answers_to_others_and_to_earlier_commands_are_passed_over():
    answer = bytes.fromhex("97 02 00 00000001 00000000")
    others = (
        clock(1, 1)
        + encode(Packet(0xA, 2051, 1, 1, 2051, 1, answer))
        + encode(Packet(0xA, 2050, 1, 1, 2050, 9, answer))
        + encode(Packet(0xA, 2050, 1, 0, 2050, 1, answer))
        + reply("81 00 01 1001 0802 1701", protocol=0)
    )
    with scripted(greeting(1), (read_clock(2), others + clock(2, 77))) as driver:
        assert driver.read_clock() == second(77)


@pytest.mark.parametrize(
    ("heard", "said"),
    [
        (encode(Packet(0x9, 2050, 1)), encode(Packet(0xA, 1, 2050))),
        (encode(Packet(0xB, 2050, 1)), encode(Packet(0x9, 1, 2050))),
        (encode(Packet(0xC, 2050, 1)), encode(Packet(0xB, 1, 2050))),
        (reply("0e 00", protocol=0), command("09 03 00 02 0708", protocol=0, state=9)),
        (reply("09 33 01 05 003c", protocol=0), command("89 33 00 05 0708", protocol=0)),
        (reply("1b 44 0000"), command("81 00 04 1802 0001 1b44 0000", protocol=0)),
    ],
    ids=["ring", "finished", "pause", "hello request", "hello", "unknown command"],
)
def test_what_arrives_in_mid_transaction_is_answered(heard, said):
    with scripted(greeting(1), (read_clock(2), heard), (said, clock(2, 77))) as driver:
        assert driver.read_clock() == second(77)


def test_a_link_that_the_logger_has_finished_is_rung_again():
    with scripted(
        greeting(1),
        (read_clock(2), clock(2, 77, state=0xB)),
        (encode(Packet(0x8, 1, 2050)), b""),
        greeting(3),
        (read_clock(4), clock(4, 78)),
    ) as driver:
        assert [driver.read_clock(), driver.read_clock()] == [second(77), second(78)]


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (reply("97 02 01"), "permission denied"),
        (reply("97 02 02"), "too busy"),
        (reply("97 02 63"), r"refused the command \(result 99\)"),
        (reply("97 02"), "ends early"),
        (reply("97 02 00 0001"), "ends early"),
        (reply("81 00 0d 1001 0802 1702", protocol=0), "Clear its PakBus encryption key"),
    ],
)
def test_refusals(answer, complaint):
    with (
        scripted(greeting(1), (read_clock(2), answer)) as driver,
        pytest.raises(InstrumentError, match=complaint),
    ):
        driver.read_clock()


def test_a_full_queue_is_tried_again():
    full = reply("81 00 03 1001 0802 1702", protocol=0)
    steps = greeting(1), (read_clock(2), full), greeting(3), (read_clock(4), clock(4, 77))
    with scripted(*steps) as driver:
        assert driver.read_clock() == second(77)


def test_a_repeated_piece_of_a_file_is_not_taken_for_the_next():
    first, size = reply("9d 03 00 00000000 01"), len(bytes.fromhex(TABLE)) + 1
    upload = "1d 03 0000 2e54444600 00 {:08x} 0200"
    newest = f"09 04 0000 05 0001 {signature(bytes.fromhex(TABLE)):04x} 00000001 0000"
    with scripted(
        greeting(1),
        (command("18 02 0000"), reply(STATISTICS.format(2))),
        (command(upload.format(0)), first),
        (command(upload.format(1)), first + reply("9d 03 00 00000001" + TABLE)),
        (command(upload.format(size)), reply(f"9d 03 00 {size:08x}")),
        (command(newest), reply("89 04 00 00")),
    ) as driver:
        assert driver.newest("T") is None


def test_a_logger_whose_program_failed_says_so():
    statistics = reply("98 02 00 00 0000 00 00 02 00 0000" + "00" * 9)
    with scripted(greeting(1), (command("18 02 0000"), statistics)) as driver:
        assert driver.connect().endswith("(failed to compile)")


def test_a_clock_command_whose_reply_is_lost_is_not_repeated():
    with scripted(
        greeting(1),
        (read_clock(2), clock(2, 100)),
        (add_to_clock(3, 60), HANG_UP),
        greeting(4),
        (read_clock(5), clock(5, 160)),
    ) as driver:
        assert driver.adjust_clock(lambda: second(160)) == 60


def test_a_clock_command_that_was_lost_is_calculated_again():
    with scripted(
        greeting(1),
        (read_clock(2), clock(2, 100)),
        (add_to_clock(3, 60), HANG_UP),
        greeting(4),
        (read_clock(5), clock(5, 101)),
        (add_to_clock(6, 59), clock(6, 101)),
    ) as driver:
        assert driver.adjust_clock(lambda: second(160)) == 59
