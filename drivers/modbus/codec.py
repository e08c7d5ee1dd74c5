"""Encodes read requests and decodes their replies, framed by pymodbus, without I/O.

pymodbus's own clients are not used: they only log why a connection failed, and accept a reply
with the wrong function or length.
"""

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.modbus.checks import DeviceError
from drivers.modbus.registers import Block

MAX_RECEIVED = 2048  # bytes; a frame has at most 260
EXCEPTION = 0x80  # added to the function of a refusal

_RTU = FramerRTU(DecodePDU(is_server=False))
_TCP = FramerSocket(DecodePDU(is_server=False))
_REQUESTS = {3: ReadHoldingRegistersRequest, 4: ReadInputRegistersRequest}
# Modbus Application Protocol V1.1b3, section 7.
_EXCEPTIONS = {
    1: ("illegal function", "Try the other function: 3 is for holding, 4 for input registers"),
    2: ("illegal data address", "Check the map: addresses count from 0, so 40001 is address 0"),
    3: ("illegal data value", "Check the map's addresses and types"),
    4: ("device failure", "See the device's own diagnostics"),
    6: ("device busy", "Poll it less often"),
    10: ("gateway path unavailable", "Check the gateway's routing of this device_id"),
    11: ("no answer behind the gateway", "Check the device's power, wiring and device_id"),
}


class ExceptionResponse(DeviceError):
    """The device answered with a Modbus exception. The link is still synchronised."""


def encode_request(block: Block, transaction: int | None) -> bytes:
    """Encode a read in a TCP frame with this transaction number, or for None in an RTU frame."""
    request = _REQUESTS[block.function](
        address=block.address,
        count=block.words,
        dev_id=block.device_id,
        transaction_id=transaction or 0,
    )
    return (_RTU if transaction is None else _TCP).buildFrame(request)


def decode_reply(block: Block, transaction: int | None, received: bytes) -> bytes | None:
    """Return the block's bytes from all that came since the request, or None if more must come."""
    if len(received) > MAX_RECEIVED:
        raise _garbled(block, received)
    if transaction is None:
        message = _find_rtu(block, received)
    else:
        message = _unwrap_tcp(block, transaction, received)
    if message is None:
        return None
    if len(message) == 2 and message[0] == block.function + EXCEPTION:
        name, remedy = _EXCEPTIONS.get(message[1], ("unknown", "See the device's manual"))
        raise ExceptionResponse(
            f"{block} was refused with exception {message[1]} ({name}). {remedy}"
        )
    size = 2 * block.words
    if message[:2] != bytes((block.function, size)) or len(message) != 2 + size:
        raise _garbled(block, received)
    return message[2:]


def excerpt(data: bytes) -> str:
    """Return the start of `data` in hexadecimal, for a message."""
    return data[:16].hex(" ") + (" ..." if len(data) > 16 else "")


def _find_rtu(block: Block, received: bytes) -> bytes | None:
    """Find the reply among noise, an adapter's echo and other devices' late replies."""
    size = 2 * block.words
    for head, length in (
        (bytes((block.device_id, block.function, size)), 5 + size),
        (bytes((block.device_id, block.function + EXCEPTION)), 5),
    ):
        start = -1
        while (start := received.find(head, start + 1)) >= 0:
            frame = received[start : start + length]
            if len(frame) == length and _RTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                return frame[1:-2]
    return None


def _unwrap_tcp(block: Block, transaction: int, received: bytes) -> bytes | None:
    if not (transaction.to_bytes(2) + bytes(3)).startswith(received[:5]):
        raise _garbled(block, received)
    used, device_id, _, message = _TCP.decode(received)
    if not used:
        return None
    if device_id != block.device_id or used != len(received):
        raise _garbled(block, received)
    return message


def _garbled(block: Block, received: bytes) -> DeviceError:
    return DeviceError(
        f"bad reply to {block}: {excerpt(received)}. Check the wiring, and the framing: "
        'a serial server that does not translate needs "rtu"'
    )
