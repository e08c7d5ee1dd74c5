"""Tests the driver against scripted peers that share no code with it, and against absent ones."""

import gc
import re
import socket
from contextlib import closing, suppress
from pathlib import Path

import pytest

from drivers.contracts import InstrumentError, PowerMean
from drivers.mt5 import Mt5
from simulators.server import LinkClosed
from tests.drivers.mt5.rig import both_links, driving, linux_only, scripted, sealed, served, tcp

ONE_POINT = b";N=1;V=1.5;I=2.5;PMP=3.75"


def answer(link, request):
    link.write(sealed(request + ONE_POINT, b"\r\n"))


@both_links
def test_the_bytes_that_the_driver_sends(kind):
    heard = bytearray()
    with driving(scripted(answer, heard), kind) as tracer:
        assert tracer.connect() == "Lab,Tracer,7,2.1"
        assert tracer.sweep(11).current.tolist() == [2.5]
        assert tracer.mean_power(11, 0.25, 300.0) == PowerMean(1, 3.75)
    tag = rb"@[0-9a-f]{8}"
    assert re.sub(tag, b"@t", heard) == b"\n*IDN? @t\nMEAS:IV? 11 @t\nMEAS:MPP? 11,0.25,300 @t\n"
    assert len(set(re.findall(tag, bytes(heard)))) == 3


@both_links
def test_a_reply_may_come_a_byte_at_a_time(kind):
    def dribble(link, request):
        for byte in sealed(request + ONE_POINT, b"\r\n"):
            link.write(bytes([byte]))
            link.pause(0.0005)

    with driving(scripted(dribble), kind) as tracer:
        assert tracer.sweep(1).p_mp == 3.75


def test_connect_skips_what_a_bridge_still_holds():
    def converse(link):
        link.write(b"5.1,5.0;CRC=12345678\nBooting\r\n" + sealed(b"MEAS:IV? 1 @old;N=1;V=9;I=9"))
        link.write(sealed(b"*IDN? @old;ID=stale;PROTOCOL=1") + b"MEAS:IV? 1 @cut;N=")
        scripted(answer)(link)

    with driving(converse) as tracer:
        assert tracer.connect() == "Lab,Tracer,7,2.1"
        assert tracer.sweep(1).voltage.tolist() == [1.5]


def test_a_repeated_reply_is_not_taken_for_the_next_sweep():
    with driving(scripted(lambda link, line: link.write(sealed(line + ONE_POINT) * 2))) as tracer:
        tracer.sweep(1)
        with pytest.raises(InstrumentError, match="answers another request"):
            tracer.sweep(1)


def test_a_request_that_was_misheard_is_caught():
    with (
        driving(scripted(lambda link, line: answer(link, line.replace(b"? 1", b"? 3")))) as tracer,
        pytest.raises(InstrumentError, match=r"another request, 'MEAS:IV\? 3"),
    ):
        tracer.sweep(1)


@pytest.mark.parametrize(
    ("identity", "cause"), [(b";ID=x;PROTOCOL=2", "version '2'"), (b";ERROR=1,Warming up", "Warm")]
)
def test_a_tracer_that_has_not_identified_itself_is_never_measured(identity, cause):
    with driving(scripted(answer, identity=identity)) as tracer:
        for _ in range(2):
            with pytest.raises(InstrumentError, match=cause):
                tracer.sweep(1)


def test_another_instrument_is_quoted():
    def voltmeter(link):
        while link.read():
            link.write(b"Acme,Voltmeter,1,1\n")

    with (
        driving(voltmeter, timeout=0.4) as tracer,
        pytest.raises(InstrumentError, match=r"only 'Acme,Voltmeter,1,1'.*pvbed's protocol"),
    ):
        tracer.connect()


@both_links
@pytest.mark.parametrize(
    ("data", "pause", "timeout", "cause"),
    [
        (b"x" * 4096, 0, 3600, "more than 1048576 bytes came without a line end"),
        (b"x", 0.005, 0.1, "no reply"),
        (b"chatter\n" * 100, 0, 0.1, "no reply"),
    ],
    ids=["flood", "trickle", "lines"],
)
def test_a_peer_that_never_stops_is_cut_off(kind, data, pause, timeout, cause):
    def stream(link):
        while True:
            link.write(data)
            link.pause(pause)

    with driving(stream, kind, timeout) as tracer, pytest.raises(InstrumentError, match=cause):
        tracer.connect()


def test_a_hang_up_in_mid_reply_is_not_waited_out():
    def half(link, request):
        link.write(request + b";N=1;V=1")
        raise LinkClosed

    with (
        driving(scripted(half), timeout=3600) as tracer,
        pytest.raises(InstrumentError, match="hung up"),
    ):
        tracer.sweep(1)


@linux_only
def test_a_refused_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        resource = tcp(unused.getsockname()[1])
        with pytest.raises(InstrumentError) as caught:
            Mt5(resource).connect()
    assert str(caught.value) == (
        f"Tracer {resource}: cannot connect: Connection refused. "
        "Check that the tracer is on, its network cable, and the host and port."
    )


@linux_only
def test_a_host_that_does_not_answer():
    # Linux ignores a connection attempt while the listener's queue is full.
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as listener,
        socket.create_connection(listener.getsockname(), timeout=30),
        pytest.raises(InstrumentError, match=r"cannot connect: no answer within 0\.1 s"),
    ):
        Mt5(tcp(listener.getsockname()[1]), timeout=0.1).connect()


@linux_only
def test_a_serial_port_that_is_absent_or_a_plain_file(tmp_path):
    tracer = Mt5(f"ASRL{tmp_path}/port::INSTR")
    with pytest.raises(InstrumentError, match=r"No such file.*the port exists"):
        tracer.connect()
    (tmp_path / "port").touch()
    with pytest.raises(InstrumentError, match="cannot connect"):
        tracer.connect()


@linux_only
def test_a_serial_port_serves_one_driver():
    with served(scripted(answer), "pty") as resource, closing(Mt5(resource)) as first:
        first.connect()
        with pytest.raises(InstrumentError, match=r"lock.*no program holds it"):
            Mt5(resource).connect()
        assert first.sweep(1).p_mp == 3.75


@linux_only
def test_an_unplugged_serial_port():
    with served(scripted(answer), "pty") as resource:
        tracer = Mt5(resource)
        tracer.connect()
    with pytest.raises(InstrumentError, match="link failed"):
        tracer.sweep(1)


@linux_only
@pytest.mark.parametrize("rounds", [100, pytest.param(5000, marks=pytest.mark.soak)])
def test_reconnecting_leaks_neither_descriptors_nor_objects(rounds):
    def churn(rounds):
        with (
            served(scripted(answer)) as network,
            served(scripted(answer), "pty") as line,
            served(lambda link: None) as rude,
            socket.socket() as unused,
        ):
            unused.bind(("127.0.0.1", 0))
            tracers = [Mt5(name) for name in (network, line, rude, tcp(unused.getsockname()[1]))]
            swept = 0
            for tracer in tracers * rounds:
                with suppress(InstrumentError):
                    swept += tracer.sweep(1).voltage.size
                    tracer.close()
        assert swept == 2 * rounds
        descriptors = len(list(Path("/proc/self/fd").iterdir()))  # before the collector helps
        gc.collect()
        return descriptors, len(gc.get_objects())

    descriptors, objects = churn(1)
    descriptors_after, objects_after = churn(rounds)
    assert descriptors_after <= descriptors
    assert objects_after - objects < 100
