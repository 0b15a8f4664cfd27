"""The focus step: two views become a cloud of points."""

import math

import msgspec
import numpy as np

from onboard.config.modes.stereo import StereoConfig
from onboard.imaging.flow import Item, Turn
from onboard.imaging.relief.points import Cloud, cloud_item
from onboard.imaging.stereo.match import triangulate
from onboard.imaging.stereo.plan import BASELINES, HELD_VIEWS
from onboard.imaging.stereo.view import View, baseline_m


class FocuserState(msgspec.Struct, frozen=True):
    done: int = 0  # of the views in the inbox, which stay there as partners


class Focuser:
    """Matches each view with the earlier one that lies nearest to a baseline away."""

    def __init__(self, config: StereoConfig, state: FocuserState | None) -> None:
        self.state, self._config = state or FocuserState(), config

    def advance(self, turn: Turn[View]) -> Item | None:
        while (done := self.state.done) < len(turn.inbox):
            item = self._cloud(turn, turn.inbox[done], list(turn.inbox)[:done])
            if done == HELD_VIEWS:
                turn.inbox.popleft()
            self.state = FocuserState(min(done + 1, HELD_VIEWS))
            if item:
                return item
        if turn.ended:
            turn.inbox.clear()
            self.state = FocuserState()
        return None

    def _cloud(self, turn: Turn, now: Item[View], earlier: list[Item[View]]) -> Item | None:
        config, view = self._config, now.header
        wanted_m = baseline_m(config, view.position_m[2])
        apart = np.array([math.dist(view.position_m, it.header.position_m) for it in earlier])
        usable = np.flatnonzero(
            (apart > BASELINES[0] * wanted_m) & (apart < BASELINES[1] * wanted_m)
        )
        if not len(usable):
            return None
        before = earlier[usable[abs(np.log(apart[usable] / wanted_m)).argmin()]]
        turn.counters["frames_paired"] += 1
        cloud = Cloud(
            number=view.number,
            time_s=view.number / config.feed.rate_hz,
            position_m=tuple(view.position_m.tolist()),
            origin=view.origin,
        )
        return cloud_item(turn, cloud, triangulate(config, now, before))
