"""Where one receiver's samples of one transmitter's chirps lie among a DCA1000's 16-bit words.

The stream marks nothing, and starts with a frame. Transmitters take turns chirp by chirp.

- Two lanes give I0 I1 Q0 Q1, and each enabled receiver's whole chirp follows the last.
- Four lanes give, for each sample, I of four receivers and then their Q, however few are enabled.
- TI's command-line recorder can reorder either, so that each I is followed by its Q.

A wrong layout shows in the samples, and the functions at the end look for its signs.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from onboard.config.dca1000 import Dca1000
from onboard.sources.encoding import Encoding

WORD = np.dtype("<i2")
PAYLOAD_WORDS = 728  # in each of the board's datagrams
MAX_TURNS = 12  # four receivers by three transmitters

_CLEARER_DB = 0.5  # chance gives under 0.1 dB in `_LEAST_WORDS` of noise
_LEAST_WORDS = 1 << 14

Count = TypeVar("Count", int, NDArray[np.int64])


class Layout:
    """Picks the wanted samples, which are numbered from 0 as if they had come alone.

    Words come in groups of `group_words`, which cannot be decoded in part. The samples that follow
    one another on the lanes, wanted or not, are called slots.
    """

    def __init__(self, table: Dca1000, samples_per_chirp: int) -> None:
        self.encoding = Encoding(WORD, is_complex=table.samples != "real")
        side_by_side = table.lanes == 4
        in_turn, turn = (1, 0) if side_by_side else (table.receivers, table.receiver)
        self._chirp = samples_per_chirp
        self._loop = table.transmitters * in_turn * samples_per_chirp
        self._lead = (table.transmitter * in_turn + turn) * samples_per_chirp
        self._group_slots = 1 if side_by_side else 2
        self.group_words = table.lanes * self.encoding.parts
        # Within a group, a lane's I is at `lane * _lane_step`, and its Q is `q_step` further.
        self._lane_step, q_step = (2, 1) if table.reordered else (1, table.lanes)
        parts = {"iq": [0, q_step], "qi": [q_step, 0], "real": [0]}[table.samples]
        self._parts = np.array(parts) + side_by_side * table.receiver * self._lane_step
        self._first_places = self.places(0, 0)  # of as many samples as `picked` has needed

    @property
    def loop_words(self) -> float:
        """The words that pass for each wanted chirp."""
        return self._loop * self.group_words / self._group_slots

    def samples_before(self, word: Count) -> Count:
        """Count the wanted samples in the whole groups before a word, or each of an array."""
        loops, slot = divmod(word // self.group_words * self._group_slots, self._loop)
        past = slot - self._lead
        return (
            loops * self._chirp + (abs(past) - abs(past - self._chirp) + self._chirp) // 2
        )  # clipped

    def places(self, start: int, stop: int) -> NDArray[np.int64]:
        """Return the words `[sample, part]` that hold these samples, with I before Q."""
        loops, within = np.divmod(np.arange(start, stop, dtype=np.int64), self._chirp)
        groups, lanes = np.divmod(loops * self._loop + self._lead + within, self._group_slots)
        return (groups * self.group_words + lanes * self._lane_step)[:, None] + self._parts

    def picked(self, words: NDArray, first_word: int) -> tuple[int, NDArray]:
        """Return the number of the first wanted sample in some whole groups, and those samples."""
        start, stop = (self.samples_before(first_word + count) for count in (0, len(words)))
        samples = np.empty(stop - start, self.encoding.dtype)
        if len(samples):
            pairs, skip = divmod(start, 2 * self._chirp)  # two loops always fill whole groups
            if len(self._first_places) < skip + len(samples):
                self._first_places = self.places(0, 2 * self._chirp + len(samples))
            shift = pairs * round(2 * self.loop_words) - first_word
            places = self._first_places[skip : skip + len(samples)] + shift
            self.encoding.convert(words.take(places), samples)
        return start, samples


def likelier_order(
    words: NDArray, samples_per_chirp: int, lanes: int, reordered: bool
) -> tuple[int, bool] | None:
    """Return the `lanes` and `reordered` that fit a complex beat clearly better than these, if any.

    Plain I and Q are two lanes, reordered. A wrong order keeps the power, and splits each tone into
    several. So the right one has the lowest mean log spectrum, which is the Gaussian likelihood.
    """
    length = min(samples_per_chirp, 256) // 16 * 16
    if length < 32 or len(words) < _LEAST_WORDS:
        return None
    eights = words[: len(words) // (8 * length) * 8 * length].reshape(-1, 8).astype(np.float32)
    eights -= eights.mean(axis=0)  # offsets and converters' spurs fit every order

    def level_db(count: int, bins: int) -> float:
        return min(_level_db(eights, count, paired, bins) for paired in (False, True))

    # A long spectrum may span several chirps, whose repeats look like tones, and a short one
    # blurs the tones together. So both must speak for other lanes.
    other = 6 - lanes
    changes = length >= 64 and all(
        level_db(other, bins) < level_db(lanes, bins) - _CLEARER_DB
        for bins in (length, length // 2)
    )
    count = other if changes else lanes
    gain_db = _level_db(eights, count, reordered, length)
    gain_db -= _level_db(eights, count, not reordered, length)
    best = count, reordered != (gain_db > (0 if changes else _CLEARER_DB))
    return None if best == (lanes, reordered) else best


def _level_db(eights: NDArray, lanes: int, reordered: bool, bins: int) -> float:
    """Return the mean of the log spectrum of words in one order, over all the receivers."""
    parts = (
        eights.reshape(-1, lanes, 2) if reordered else eights.reshape(-1, 2, lanes).swapaxes(1, 2)
    )
    beat = (parts[..., 0] + 1j * parts[..., 1]).reshape(-1, bins, 4 if lanes == 4 else 1)
    taper = np.hanning(bins + 1)[:-1, None]
    spectra = np.fft.fft(beat * taper / np.linalg.norm(taper), axis=1)
    power = np.mean(abs(spectra) ** 2, axis=(0, 2)) + 1  # so that silence has a logarithm
    return float(10 * np.log10(power).mean())


def hidden_turns(chirps: NDArray) -> int | None:
    """Return how many antennas seem to take turns in `chirps[stretch, chirp, sample]`, if several.

    One antenna's chirp is most like the next. Among several, it is far more like its own next turn.
    """
    chirps = np.nan_to_num(chirps - chirps.mean(axis=-1, keepdims=True)).astype(complex)
    count = chirps.shape[1] - MAX_TURNS
    if count < MAX_TURNS or not (early := chirps[:, :count]).any():
        return None
    unlike = {}
    for lag in range(1, MAX_TURNS + 1):
        late = chirps[:, lag : lag + count]
        scale = np.linalg.norm(early) * np.linalg.norm(late)
        unlike[lag] = 1 - abs(np.vdot(early, late)) / scale if scale else 1.0
    least = min(unlike.values())
    if unlike[1] < max(0.1, 4 * least):
        return None
    return next(lag for lag, value in unlike.items() if value <= 1.5 * least + 0.001)
