"""Samples with no header, as GNU Radio, rtl_sdr, hackrf_transfer and UHD write them."""

from pathlib import Path

from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.sources.recordings.encoding import Encoding
from onboard.sources.recordings.stream import Interleaved, Span, Stream, open_binary

# A suffix may also be a SigMF format, such as .cf32 or .cu8.
_SUFFIXES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
    "f32": "rf32",
    "s16": "ri16",
}


def open_bare(path: Path, config: Config) -> Stream:
    suffix = path.suffix.lower().lstrip(".")
    encoding = Encoding.named(config.recording.format or _SUFFIXES.get(suffix, suffix))
    if encoding is None:
        raise InputError(
            f"{path} is not SigMF with its .sigmf-meta, .npy, .mat, .wav or a text table: for "
            "bare samples set recording.format, for example to cf32_le or ci16_le"
        )
    length, spare = divmod(path.stat().st_size, encoding.sample_bytes)
    stream = Interleaved(path, open_binary(path), encoding, 1, [Span(0, length, 0)])
    if spare:
        stream.warnings.append(f"{path} is cut short (truncated) within a {encoding.name} sample")
    return stream
