"""One SecAgg+ sum by Flower, for against_flower.py. It runs in an environment of Flower's own."""

import json
import logging
import sys
import time
from types import SimpleNamespace

import numpy as np
from flwr.app import Context, RecordDict
from flwr.client import NumPyClient
from flwr.client.mod import secaggplus_mod
from flwr.clientapp import ClientApp
from flwr.common import ndarrays_to_parameters
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.server import LegacyContext, ServerConfig
from flwr.server.strategy import FedAvg
from flwr.server.workflow import DefaultWorkflow, SecAggPlusWorkflow
from flwr.supercore.task_identity import TaskIdentity

CLIENTS, LENGTH, SHARES, THRESHOLD = map(int, sys.argv[1:])


class OneHot(NumPyClient):
    def __init__(self, node):
        self.node = node

    def fit(self, parameters, config):
        return [np.eye(1, LENGTH, self.node % LENGTH, np.float32)[0]], 1, {}


class InProcessGrid:
    """Every message is serialised and parsed, as Hushpath's are."""

    run = SimpleNamespace(run_id=1)

    def __init__(self):
        self.bytes = 0
        self.app = ClientApp(lambda context: OneHot(context.node_id).to_client(), [secaggplus_mod])
        # Flower's node ids are 64-bit numbers, and their length shows in its messages.
        nodes = range(2**63, 2**63 + CLIENTS)
        self.contexts = {node: Context(1, node, {}, RecordDict(), {}) for node in nodes}

    def get_node_ids(self):
        return list(self.contexts)

    def carry(self, message):
        proto = message_to_proto(message)
        encoded = proto.SerializeToString()
        self.bytes += len(encoded)
        return message_from_proto(type(proto).FromString(encoded))

    def send_and_receive(self, messages, timeout=None):
        return [
            self.carry(self.app(self.carry(message), self.contexts[message.metadata.dst_node_id]))
            for message in messages
        ]


def main():
    logging.getLogger("flwr").setLevel(logging.ERROR)
    TaskIdentity.run_id = TaskIdentity.node_id = TaskIdentity.task_id = 1
    means = []
    strategy = FedAvg(
        fraction_evaluate=0,
        min_fit_clients=CLIENTS,
        initial_parameters=ndarrays_to_parameters([np.zeros(0, np.float32)]),
        evaluate_fn=lambda _, arrays, __: means.append(arrays[0]),
    )
    started, grid = time.process_time(), InProcessGrid()
    context = LegacyContext(Context(1, 1, {}, RecordDict(), {}), ServerConfig(1), strategy)
    DefaultWorkflow(SecAggPlusWorkflow(SHARES, THRESHOLD, max_weight=1))(grid, context)
    seconds = time.process_time() - started
    assert np.rint(means[-1] * CLIENTS).tolist() == [CLIENTS // LENGTH] * LENGTH
    print(json.dumps({"seconds": seconds, "bytes": grid.bytes}))


main()
