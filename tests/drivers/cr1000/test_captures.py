"""Tests the codec on frames from real loggers and Campbell's manuals, as a peer decoded them."""

import json
from datetime import timedelta

import pytest

from drivers.cr1000 import framing, messages
from drivers.cr1000.definitions import decode_definitions
from drivers.cr1000.framing import BMP5, PAKCTRL, Deframer, LinkState, Packet
from drivers.cr1000.messages import EPOCH, Mode
from drivers.cr1000.records import RecordDecoder
from tests.drivers.cr1000.script import capture

PEER_TYPES = {"Int4": 6, "FP2": 7, "IEEE4B": 9, "ASCII": 11, "NSec": 14, "Bool4": 28}


def expected(reference_data, name):
    return json.loads((reference_data / "pakbus" / f"{name}.json").read_text())


def body(reference_data, name):
    """Return what follows the result code."""
    (packet,) = Deframer().feed(capture(reference_data, name))
    return packet.message[3:]


def stamp(nsec):
    return EPOCH + timedelta(seconds=nsec[0], microseconds=nsec[1] // 1000)


def test_every_frame_decodes_and_encodes_back(reference_data):
    names = [
        path.stem
        for path in (reference_data / "pakbus").glob("*.hex")
        if path.stem.startswith(("rx_", "tx_", "doc_"))
    ]
    assert len(names) >= 20
    for name in names:
        wire, peer = capture(reference_data, name), expected(reference_data, name)
        (packet,) = Deframer().feed(wire)
        header = {
            "LinkState": packet.state,
            "DstPhyAddr": packet.to_hop,
            "ExpMoreCode": packet.expect_more,
            "Priority": packet.priority,
            "SrcPhyAddr": packet.from_hop,
        }
        if packet.protocol is not None:
            header |= {
                "HiProtoCode": packet.protocol,
                "DstNodeId": packet.to_node,
                "HopCnt": packet.hops,
                "SrcNodeId": packet.from_node,
            }
        assert header == (peer.get("header") or peer["header_decoded_by_hand"]), name
        assert packet.message == bytes.fromhex(peer["unquoted_hex"])[8:-2], name
        if message := peer.get("message"):
            assert tuple(packet.message[:2]) == (message["MsgType"], message["TranNbr"]), name
        assert framing.encode(packet) == wire, name


@pytest.mark.parametrize(
    ("name", "packet"),
    [
        ("doc_ring", Packet(LinkState.RING, 1, 4094)),
        (
            "tx_hello_command",
            Packet(9, 1, 2050, PAKCTRL, 1, 2050, b"\x09\x01" + messages.hello(), 1, 1),
        ),
        (
            "doc_hello_response",
            Packet(10, 4094, 1, PAKCTRL, 4094, 1, b"\x89\x2d" + messages.hello(2, 0xFFFF), 0, 2),
        ),
        (
            "doc_clock_command",
            Packet(10, 1, 4094, BMP5, 1, 4094, b"\x17\x17\0\0" + messages.clock_command(), 1, 0),
        ),
    ],
)
def test_commands_byte_for_byte(reference_data, name, packet):
    assert framing.encode(packet) == capture(reference_data, name)


@pytest.mark.parametrize(
    ("name", "kind", "command"),
    [
        ("doc_collect_command", 0x09, messages.collect_command(Mode.NEWEST, 3, 0x4315, 60)),
        ("doc_fileupload_command", 0x1D, messages.upload_command("CPU:Def.tdf", 0, 128)),
    ],
)
def test_the_manuals_commands_byte_for_byte(reference_data, name, kind, command):
    packet = Packet(10, 1, 4, BMP5, 1, 4, bytes((kind, kind, 0, 0)) + command, 1, 3)
    assert framing.encode(packet) == capture(reference_data, name)


@pytest.mark.parametrize("name", ["rx_clock_response", "doc_clock_response"])
def test_clock(reference_data, name):
    peer = expected(reference_data, name)["message"]["Time"]
    assert messages.decode_clock(body(reference_data, name)) == stamp(peer)


def test_programming_statistics(reference_data):
    peer = expected(reference_data, "rx_progstat_response")["message"]["Stats"]
    names = "OSVer", "SerialNbr", "CompState", "ProgName", "ProgSig"
    assert messages.decode_program(body(reference_data, "rx_progstat_response")) == (
        messages.Program(*(peer[name] for name in names), stamp(peer["CompTime"]))
    )


def test_table_definitions(reference_data):
    ours = decode_definitions(capture(reference_data, "tdf_os24"))
    assert [table.signature for table in ours] == [14472, 40615, 46224]
    for table, peer in zip(ours, expected(reference_data, "tdf_os24"), strict=True):
        head = peer["Header"]
        assert (table.name, table.capacity, table.stamp_kind, table.table.interval) == (
            head["TableName"],
            head["TableSize"],
            head["TimeType"],
            head["TblInterval"][0],
        )
        for column, field in zip(table.columns, peer["Fields"], strict=True):
            assert column.kind == PEER_TYPES[field["FieldType"]]
            assert (column.name, column.unit, column.processing) == (
                field["FieldName"],
                field["Units"],
                field["Processing"],
            )
            assert (column.first, column.count, list(column.dimensions)) == (
                field["BegIdx"],
                field["Dimension"],
                field["SubDim"],
            )


def test_the_real_status_table_has_slices_and_keeps_its_secrets(reference_data):
    status = decode_definitions(capture(reference_data, "tdf_os24"))[0]
    assert RecordDecoder(status).size == 2200
    names = [field.name for field in status.table.fields] + list(status.table.text_fields)
    assert [name for name in names if name.startswith("DataRecordSize")] == [
        "DataRecordSize(1,1)",
        "DataRecordSize(1,2)",
    ]
    assert {"Security", "pppPassword"} <= {column.name for column in status.columns}
    assert not [name for name in names if "Security" in name or "Password" in name]


def test_records(reference_data):
    table = decode_definitions(capture(reference_data, "tdf_os24"))[1]
    records = RecordDecoder(table).response(capture(reference_data, "collect_body_table1"))
    names = [field.name for field in table.table.fields]
    assert [
        {
            "RecNbr": record.number,
            "TimeOfRec": record.stamp.isoformat(),
            "Fields": dict(zip(names, record.values, strict=True)),
        }
        for record in records
    ] == expected(reference_data, "collect_body_table1")["blocks"][0]["RecFrag"]
