import pytest

from hushpath.transports import MemoryTransport, transport_for
from hushpath.transports.conformance import TransportConformance

from support.links import streams_mover
from support.mosquitto import Mosquitto


class TestMemory(TransportConformance):
    @pytest.fixture
    def subject(self):
        return MemoryTransport(), "memory://"


class TestZeroMq(TransportConformance):
    @pytest.fixture
    def subject(self):
        return transport_for("tcp://"), "tcp://127.0.0.1:0"


class TestMqtt(TransportConformance):
    @pytest.fixture
    def subject(self, tmp_path):
        with Mosquitto(tmp_path) as broker:
            yield transport_for(broker.address), broker.address


class TestStreamsExample(TransportConformance):
    @pytest.fixture
    def subject(self):
        return streams_mover(), "streams://127.0.0.1:0"
