import pytest

from hushpath.transports import MemoryTransport, transport_for
from hushpath.transports.conformance import TransportConformance
from hushpath.transports.zeromq.transport import ZeroMqTransport

from support.links import Names, streams_mover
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


class TestMqttInParts(TransportConformance):
    @pytest.fixture
    def subject(self, tmp_path):
        with Mosquitto(tmp_path, "allow_anonymous true", "max_packet_size 50000") as broker:
            yield transport_for(broker.address), f"{broker.address}?max_packet=50000"


class TestZeroMqByName(TransportConformance):
    @pytest.fixture
    def subject(self, monkeypatch):
        Names(monkeypatch)["fog.test"] = ["127.0.0.1"]

        class ByName(ZeroMqTransport):
            async def connect(self, address, *rest, **options):
                return await super().connect(
                    address.replace("127.0.0.1", "fog.test"), *rest, **options
                )

        return ByName(), "tcp://127.0.0.1:0"


class TestStreamsExample(TransportConformance):
    @pytest.fixture
    def subject(self):
        return streams_mover(), "streams://127.0.0.1:0"
