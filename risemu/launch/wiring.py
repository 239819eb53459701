"""The four nodes in one thread, under the virtual clock, with a queue in place of sockets."""

from collections import deque
from typing import Any

from aas.node import AasNode
from bbu.node import make_bbu
from channel_emulator.node import make_emulator
from channel_emulator.results import ResultSink
from ris_controller.node import ControllerNode
from riscore.errors import Refused
from riscore.runtime.node import Actions, Job, Node, peers_of
from riscore.scenario import Scenario
from riscore.wire.messages import Hello, Housekeeping, Role
from riscore.wire.packets import decode_packet

Letter = tuple[Role, Role, Housekeeping | bytes]
"""Its sender, its receiver, and the message."""


class Wiring:
    """Nothing happens until the owner delivers the `post` and does the `jobs`."""

    def __init__(self, scenario: Scenario, sink: ResultSink, run: str, *, stepped: bool) -> None:
        self.bbu = make_bbu(scenario)
        self.nodes: dict[Role, Node] = {
            "channel_emulator": make_emulator(scenario, sink, run, stepped=stepped),
            "bbu": self.bbu,
            "aas": AasNode(scenario),
            "ris_controller": ControllerNode(scenario),
        }
        self.post: deque[Letter] = deque()
        self.jobs: deque[tuple[Role, Job[Any]]] = deque()

    def connect(self, *, warm_up: bool = True) -> None:
        """Start the nodes and introduce them. A scheme that is not warmed up loads when called."""
        for role, node in self.nodes.items():
            self.perform(role, [*node.start(), *(node.wake(0.0) if node.wake_at <= 0 else ())])
        while self.jobs:
            role, job = self.jobs.popleft()
            self.perform(role, job.then(job.work() if warm_up or role != "bbu" else None, 0.0))
        for role, node in self.nodes.items():
            for peer in peers_of(role):
                hello = Hello(role=peer, code=self.nodes[peer].code)
                self.perform(role, node.joined(peer, hello, 0.0))

    def perform(self, role: Role, actions: Actions) -> None:
        for action in actions:
            if isinstance(action, Job):
                self.jobs.append((role, action))
            else:
                self.post.append((role, action.peer, action.message))

    def deliver(self, sender: Role, receiver: Role, message: Housekeeping | bytes) -> None:
        node = self.nodes[receiver]
        try:
            if isinstance(message, bytes):
                self.perform(receiver, node.receive(sender, decode_packet(message), 0.0))
                node.counts["received_bytes"] += len(message)
            else:
                self.perform(receiver, node.receive(sender, message, 0.0))
        except Refused as refusal:
            node.counts[f"refused_{refusal.kind}"] += 1

    def close(self) -> None:
        for node in self.nodes.values():
            node.close()
