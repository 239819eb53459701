"""Whole runs without sockets or threads, under the virtual clock."""

import numpy as np

from riscore import load_scenario
from risemu.launch import wiring


class Results(list):
    """Takes the place of the run folder."""

    record = list.append
    folder = None

    def __init__(self):
        self.orders = []

    def changed(self, frame, order):
        self.orders.append((frame, order))

    def watch(self, radio):
        self.radio = radio

    def begin(self, run, resumed):
        pass

    def met(self, role, pid, code):
        pass

    def per_ue(self, metric):
        return np.array([getattr(result.reception, metric) for result in self])

    def sum_mse(self, first=0):
        """Over the data slots, from this frame on."""
        slots = [result.data_slots for result in self[first:]]
        return np.average(self.per_ue("mse")[first:].sum(axis=1), weights=slots)

    def designs(self):
        return [design for result in self for design in result.designs]

    def nmse_db(self):
        error, power = np.sum([(d.csi_error, d.csi_power) for d in self.designs()], axis=0)
        return 10 * np.log10(error / power)

    def link_count(self, link, name):
        return sum(r.links[link].counts.get(name, 0) for result in self for r in result.reports)

    def event_count(self, role, name):
        return sum(result.counts[role][name] for result in self)


class Wiring(wiring.Wiring):
    def __init__(self, scenario):
        self.results = Results()
        super().__init__(scenario, self.results, "run", stepped=False)
        self.connect()

    def perform(self, role, actions):
        """Jobs are done at once, so only the post is left to deliver."""
        super().perform(role, actions)
        while self.jobs and self.nodes["bbu"].ready:
            role, job = self.jobs.popleft()
            super().perform(role, job.then(job.work(), 0.0))

    def run(self, frames=None):
        """To the end, or until so many frames are finished."""
        while self.post and (frames is None or len(self.results) < frames):
            self.deliver(*self.post.popleft())
        assert frames is not None or self.emulator.done
        return self.results


def emulate(keys):
    return Wiring(load_scenario(overrides=keys)).run()
