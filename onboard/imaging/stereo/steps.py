"""Accumulate restores the frames that are worth keeping, and focus pairs them."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from onboard.config.modes.stereo import StereoConfig
from onboard.config.pointing import body_axes
from onboard.config.scan import PassiveScan
from onboard.imaging.flow import Item, Turn
from onboard.imaging.frames import Frames
from onboard.imaging.radiometer.restore import restore
from onboard.imaging.relief.points import Cloud, cloud_item
from onboard.imaging.stereo.match import triangulate
from onboard.imaging.stereo.plan import BASELINES, HELD_VIEWS, VIEW_BASELINES
from onboard.imaging.stereo.view import View, baseline_m

_SOFTENING_BEAMS = 0.4  # the deviation of a Gaussian


class ViewerState(msgspec.Struct, frozen=True):
    next_frame: int = 0
    last_m: tuple[float, float, float] | None = None


class Viewer:
    """Passes over a frame scanned from nearly the last one's place, so a hover costs nothing."""

    def __init__(self, config: StereoConfig, state: ViewerState | None) -> None:
        self.state, self._config = state or ViewerState(), config

    def advance(self, turn: Turn[Frames]) -> Item | None:
        while turn.inbox:
            header, frames = turn.inbox[0].header, turn.inbox[0].samples
            index = max(self.state.next_frame - header.first, 0)
            view, item = self._view(header, index), None
            if view and np.isfinite(frames[index]).any():
                restored = turn.allocate((self._config.scan.rows, frames.shape[-1]), np.float32)
                restored[...] = _softened(self._config.scan, frames[index])
                item = Item(view, restored)
            last_m = tuple(item.header.position_m.tolist()) if item else self.state.last_m
            self.state = ViewerState(header.first + index + 1, last_m)
            if index + 1 == len(frames):
                turn.inbox.popleft()
            if item:
                return item
        return None

    def _view(self, header: Frames, index: int) -> View | None:
        poses, last_m = header.poses, self.state.last_m
        assert poses
        position_m, velocity_m_s = poses.position_m[index], poses.velocity_m_s[index]
        if not (np.isfinite([position_m, velocity_m_s]).all() and position_m[2] > 0):
            return None
        least_m = VIEW_BASELINES * baseline_m(self._config, position_m[2])
        if last_m and math.dist(position_m, last_m) < least_m:
            return None
        return View(
            number=header.first + index,
            position_m=position_m,
            velocity_m_s=velocity_m_s,
            body=body_axes(poses.attitude_rad[index], velocity_m_s),
            origin=poses.origin,
        )


def _softened(scan: PassiveScan, frame: NDArray) -> NDArray:
    """Restored, for the lag and skipped rows. Its finest detail is noisy, and matches badly."""
    restored_k = restore(scan, frame)
    known = np.isfinite(restored_k)
    layers = np.array([np.where(known, restored_k, 0), known])
    total, weight = ndimage.gaussian_filter(layers, _SOFTENING_BEAMS * scan.beam_cells, axes=(1, 2))
    return total / np.where(known, weight, np.nan)


class RangerState(msgspec.Struct, frozen=True):
    done: int = 0  # of the views in the inbox, which stay there as partners


class Ranger:
    """Matches each view with the earlier one that lies nearest to a baseline away."""

    def __init__(self, config: StereoConfig, state: RangerState | None) -> None:
        self.state, self._config = state or RangerState(), config

    def advance(self, turn: Turn[View]) -> Item | None:
        while (done := self.state.done) < len(turn.inbox):
            item = self._cloud(turn, turn.inbox[done], list(turn.inbox)[:done])
            if done == HELD_VIEWS:
                turn.inbox.popleft()
            self.state = RangerState(min(done + 1, HELD_VIEWS))
            if item:
                return item
        if turn.ended:
            turn.inbox.clear()
            self.state = RangerState()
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
