"""MQTT as a byte mover: its settings, its link to the broker, and frames that go in parts."""

from hushpath.transports.mqtt.mover import MqttMover

__all__ = ["MqttMover"]
