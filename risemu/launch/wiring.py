"""A run's nodes in one thread, under the virtual clock, with a queue in place of sockets."""

from collections import deque
from concurrent.futures import Future
from typing import Any

from aas.node import AasNode
from bbu.node import make_bbu
from channel_emulator.node import make_emulator
from channel_emulator.results import ResultSink
from ris_controller.node import ControllerNode
from riscore.errors import Refused
from riscore.runtime.agreement import OFFERED
from riscore.runtime.node import Actions, Job, Node, Order
from riscore.scenario import Scenario
from riscore.wire.messages import Housekeeping
from riscore.wire.packets import decode_packet

Letter = tuple[str, str, Housekeeping | bytes]
"""Its sender, its receiver, and the message."""


class Wiring:
    """Nothing happens until the owner delivers the `post` and does the `jobs`."""

    def __init__(self, scenario: Scenario, sink: ResultSink, run: str, *, stepped: bool) -> None:
        bbu = make_bbu(scenario)
        self.emulator = make_emulator(scenario, sink, run, stepped=stepped)
        controllers = (ControllerNode(scenario, panel.node) for panel in scenario.surfaces)
        nodes = self.emulator, bbu, AasNode(scenario), *controllers
        self.nodes: dict[str, Node] = {node.name: node for node in nodes}
        self.post: deque[Letter] = deque()
        self.jobs: deque[tuple[str, Job[Any]]] = deque()

    def connect(self, *, warm_up: bool = True) -> None:
        """Start the nodes and introduce them. A scheme that is not warmed up loads when called."""
        for name, node in self.nodes.items():
            self.perform(name, [*node.start(), *(node.wake(0.0) if node.wake_at <= 0 else ())])
        while self.jobs:
            name, job = self.jobs.popleft()
            self.perform(name, job.then(job.work() if warm_up or name != "bbu" else None, 0.0))
        hellos = {name: node.hello(0.0, features=[*OFFERED]) for name, node in self.nodes.items()}
        for name, node in self.nodes.items():
            for peer in node.peers:
                self.perform(name, node.greeted(hellos[peer], 0.0))
                self.perform(name, node.joined(peer, hellos[peer], 0.0))

    def steer(self, order: Order) -> int:
        """The frame from which the order holds. Raises InputError if it is refused."""
        answer: Future[int] = Future()
        self.perform(self.emulator.name, self.emulator.steer(order, answer, 0.0))
        return answer.result(timeout=0)

    def perform(self, name: str, actions: Actions) -> None:
        for action in actions:
            if isinstance(action, Job):
                self.jobs.append((name, action))
            else:
                self.post.append((name, action.peer, action.message))

    def deliver(self, sender: str, receiver: str, message: Housekeeping | bytes) -> None:
        node = self.nodes[receiver]
        if not isinstance(message, bytes):
            self.perform(receiver, node.take(sender, message, 0.0))
            return
        try:
            packet = decode_packet(message)
        except Refused as refusal:
            node.refuse(sender, "packet", refusal)
        else:
            self.perform(receiver, node.take(sender, packet, 0.0, len(message)))

    def close(self) -> None:
        for node in self.nodes.values():
            node.close()
