"""The four nodes wired together without sockets or threads, under the virtual clock."""

from collections import deque

import numpy as np

from aas.node import AasNode
from bbu.node import make_bbu
from channel_emulator.node import make_emulator
from ris_controller.node import ControllerNode
from riscore import load_scenario
from riscore.errors import Refused
from riscore.runtime.node import Job, peers_of
from riscore.wire.messages import Hello, decode, encode


class Results(list):
    """Takes the place of the run folder."""

    record = list.append

    def begin(self, run, resumed):
        pass

    def met(self, role, pid):
        pass

    def per_ue(self, metric):
        return np.array([getattr(result.reception, metric) for result in self])

    def link_count(self, link, name):
        return sum(r.links[link].counts.get(name, 0) for result in self for r in result.reports)


class Wiring:
    def __init__(self, scenario):
        self.results = Results()
        self.nodes = {
            "channel_emulator": make_emulator(scenario, self.results, "run"),
            "bbu": make_bbu(scenario),
            "aas": AasNode(scenario),
            "ris_controller": ControllerNode(scenario),
        }
        self.post = deque()
        for role, node in self.nodes.items():
            self.perform(role, node.start())
        for role, node in self.nodes.items():
            for peer in peers_of(role):
                self.perform(role, node.joined(peer, Hello(role=peer), 0.0))

    def perform(self, role, actions):
        jobs = []
        for action in actions:
            if isinstance(action, Job):
                jobs.append(action)
            else:
                message = action.message
                wire = message if isinstance(message, bytes) else encode(message)
                self.post.append((role, action.peer, wire))
        for job in jobs:
            self.perform(role, job.then(job.work(), 0.0))

    def deliver(self, sender, receiver, wire):
        node = self.nodes[receiver]
        try:
            self.perform(receiver, node.receive(sender, decode(wire), 0.0))
        except Refused as refusal:
            node.counts[f"refused_{refusal.kind}"] += 1

    def run(self):
        while self.post:
            self.deliver(*self.post.popleft())
        assert self.nodes["channel_emulator"].done
        return self.results


def emulate(keys):
    return Wiring(load_scenario(overrides=keys)).run()
