"""A scene over a whole run, whose changes put the UEs elsewhere, turn them, or move the walls."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from operator import attrgetter

import numpy as np

from channel_emulator.channels.scene.layout import LIGHT_MPS, Layout, placing_warnings
from channel_emulator.channels.scene.model import (
    PURE_SIGHT,
    Motion,
    MovingScene,
    SceneModel,
    SpectralLines,
    place_at_random,
    rician_factors,
)
from channel_emulator.channels.source import ChannelSource, joined, runs
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.changes import Change
from riscore.scenario.keys import describe
from riscore.scenario.settings.radio import Users
from riscore.scenario.settings.scene import Scene
from riscore.scenario.settings.timing import FOREVER

_POSITIONS = "ue.positions_m"
_SCENE_KEYS = _POSITIONS, "ue.velocities_mps", "scene."
_WARNED_STAGES = 100


@dataclass(frozen=True, eq=False)
class _Stage:
    """The scene from one change to the next."""

    change: Change
    ue: Users
    scene: Scene
    places_m: RealArray | None
    """At its start, unless each frame places the UEs anew."""
    motion: Motion | None
    """None if each frame is a new draw."""


class SceneSource(ChannelSource):
    """Each frame is a new draw, unless there are velocities or `channel.doppler_hz`.

    >>> keys = {"ue.positions_m": [[3, 9, 1.5]], "ue.velocities_mps": [[1, 0, 0]]}
    >>> walk = SceneSource(Scenario().with_overrides({"channel.model": "scene"} | keys))
    >>> walk.positions(frame=200), round(walk.doppler_hz, 1)
    (array([[5. , 9. , 1.5]]), 11.7)
    """

    def __init__(self, scenario: Scenario, frequencies_hz: RealArray | None = None) -> None:
        super().__init__(scenario, frequencies_hz)
        self._stages = [self._stage(None, Change(0, {_POSITIONS: None}), scenario)]
        self._lines, self._source_of = SpectralLines(), lru_cache(maxsize=4)(self._open)
        self.follow(scenario)

    def follow(self, scenario: Scenario) -> None:
        changes = [c for c in scenario.changes if any(k.startswith(_SCENE_KEYS) for k in c.set)]
        known = zip(self._stages[1:], changes, strict=False)
        stages = self._stages[:1] + [s for s, _ in takewhile(lambda p: p[0].change == p[1], known)]
        for change in changes[len(stages) - 1 :]:
            stages.append(self._stage(stages[-1], change, scenario.at(change.frame)))
        self.scenario, self._stages = scenario, stages
        moving = [stage.motion.doppler_hz.max() for stage in stages if stage.motion]
        self.draws_anew = not moving
        self.independent = len(stages) == 1 and scenario.ue.velocities_mps is None
        self.doppler_hz = float(max(scenario.channel.doppler_hz or 0, *moving)) if moving else None

    def check(self) -> None:
        fastest = max(self._stages, key=lambda s: s.motion.doppler_hz.max() if s.motion else -1)
        self._source_of(fastest).check()

    def draw(self, index: int) -> Channels:
        return self._in(index).draw(index)

    def prepare(self, frame: int) -> None:
        self._in(frame).prepare(frame)

    def at(self, slot: int) -> Channels:
        return self._in(slot // self.scenario.frame.slots).at(slot)

    def before(self, frame: int, age_s: float) -> Channels:
        return self._in(self.slot_before(frame, age_s) // self.held_slots).before(frame, age_s)

    def positions(self, frame: int, age_s: float = 0.0) -> RealArray:
        stage = self._stage_in(index := self.slot_before(frame, age_s) // self.held_slots)
        if stage.motion:
            time_s = frame * self.scenario.frame.duration_s - age_s
            return stage.motion.positions_m(np.array([time_s]))[:, 0]
        if stage.places_m is None:
            return place_at_random(stage.ue, self.scenario.run.seed, index)
        return stage.places_m.copy()

    def first_hop(self, frame: int) -> ComplexArray:
        """H alone, in the frame's last slot: shape (blocks, N, M)."""
        source, timing = self._in(frame), self.scenario.frame
        if isinstance(source, MovingScene):
            H = source.first_hop_at(np.array([timing.data_slots_of(frame)[-1] * timing.slot_s]))
        else:
            H = source.draw_first_hop(frame)
        return H.reshape(H.shape[1:])

    def effective(self, slots: IntArray, thetas: ComplexArray) -> ComplexArray:
        first, last = (self._in(int(slot) // self.held_slots) for slot in (slots[0], slots[-1]))
        if first is last:
            return first.effective(slots, thetas)
        return joined([self.effective(slots[r], thetas[r]) for r in runs(slots // self.held_slots)])

    def delays_s(self, frame: int) -> tuple[float, float]:
        model = self._in(frame)
        elements, longest_s = self.scenario.ris.elements, model.fading.longest_s
        first = model.layout.to_bs().distances_m[:, :elements]
        onward = model.layout.to_ues(self.positions(frame)).distances_m
        least = (first.min(axis=0) + onward[:, :elements].min(axis=0)).min()
        most = (first.max(axis=0) + onward[:, :elements].max(axis=0)).max()
        if self.scenario.may_have_direct_link:  # which is never the longer way
            least = onward[:, elements:].min()
        return float(least) / LIGHT_MPS, float(most) / LIGHT_MPS + 2 * longest_s

    def warnings(self) -> Iterator[str]:
        """Each is given once, for the first frame in which it holds."""
        s, said = self.scenario, set[str]()
        stages = self._stages[:_WARNED_STAGES]
        ends = [stage.change.frame for stage in self._stages[1:]] + [s.run.frames]
        for stage, end in zip(stages, ends, strict=False):
            layout, frame = Layout(self._scenario_in(stage)), stage.change.frame
            if frame >= min(end, s.run.frames):
                continue
            found = [(frame, text) for text in placing_warnings(s, layout, stage.places_m)]
            if stage.motion and (last := min(end, s.run.frames) - 1) < FOREVER - 1:
                found += [(last, t) for t in placing_warnings(s, layout, self.positions(last))]
            for when, text in found:
                if text not in said:
                    said.add(text)
                    yield f"by frame {when}, {text}" if when else text

    def _stage(self, last: _Stage | None, change: Change, now: Scenario) -> _Stage:
        """Only the coordinates that the change names are set. The others go on from the last."""
        ue, start_s = now.ue, change.frame * now.frame.duration_s
        places_m = placed_m = last.places_m if last else None
        cycles = np.zeros(ue.count)
        if last and last.motion:
            motion, then_s = last.motion, np.array([start_s])
            places_m, placed_m = motion.positions_m(then_s)[:, 0], motion.placed_m
            cycles = motion.cycles_at(then_s)[:, 0]
        for part in (describe(key).part for key in change.set if key.startswith(_POSITIONS)):
            given = None if ue.positions_m is None else np.array(ue.positions_m)
            if given is None or places_m is None or placed_m is None:
                places_m = placed_m = given
            else:
                places_m, placed_m = places_m.copy(), placed_m.copy()
                places_m[part] = given[part]
                placed_m[part[:1]] = places_m[part[:1]]
        varies = ue.positions_m is None or min(rician_factors(now)) < PURE_SIGHT
        if ue.velocities_mps is None and now.channel.doppler_hz is None and varies:
            return _Stage(change, ue, now.scene, None if ue.positions_m is None else places_m, None)
        if places_m is None or placed_m is None:
            places_m = placed_m = place_at_random(ue, now.run.seed, change.frame)
        velocities = np.array(ue.velocities_mps or np.zeros((ue.count, 3)))
        own_hz = np.linalg.norm(velocities, axis=1) * now.carrier.frequency_hz / LIGHT_MPS
        doppler_hz = np.where(own_hz > 0, own_hz, now.channel.doppler_hz or 0.0)
        motion = Motion(start_s, places_m, velocities, doppler_hz, cycles, placed_m)
        return _Stage(change, ue, now.scene, places_m, motion)

    def _stage_in(self, frame: int) -> _Stage:
        stages = self._stages
        return stages[bisect_right(stages, frame, lo=1, key=attrgetter("change.frame")) - 1]

    def _in(self, frame: int) -> SceneModel:
        return self._source_of(self._stage_in(frame))

    def _scenario_in(self, stage: _Stage) -> Scenario:
        return self.scenario.at(-1).model_copy(update={"ue": stage.ue, "scene": stage.scene})

    def _open(self, stage: _Stage) -> SceneModel:
        scenario = self._scenario_in(stage)
        if stage.motion:
            return MovingScene(scenario, self.frequencies_hz, stage.motion, self._lines)
        return SceneModel(scenario, self.frequencies_hz, stage.places_m)
