"""Reads the files that a radiometer's config names: a beam, a known scene and a picture."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.archives import read_array
from onboard.formats.table import TextTable, plain_number
from onboard.modes.radiometer.config import MAX_SIDE, RadiometerConfig

MAX_FILE_BYTES = 64 << 20
MAX_BEAM_SIDE = 513
MAX_PICTURE_PIXELS = 1 << 26  # as decoded, which for a JPEG is at an eighth of each side

PICTURE_SIDE = 512  # the longer one, in pixels
_ASPECT_TOLERANCE = 0.1


def measured_beam(config: RadiometerConfig) -> NDArray | None:
    """The gains of `beam.file`, scaled to a sum of 1, or None if there is no such key."""
    return _beam("beam.file", config.beam.file) if config.beam.file else None


def band_beams(config: RadiometerConfig) -> list[NDArray | None]:
    """The measured beam of each of `config.band_scans`, or None for one that has none."""
    return [
        _beam("scan.bands.beam_file", band.beam_file) if band.beam_file else None
        for band in config.scan.bands
    ] or [measured_beam(config)]


def _beam(key: str, path: str) -> NDArray:
    beam = _grid(key, Path(path), "beam")
    if not all(side % 2 and side <= MAX_BEAM_SIDE for side in beam.shape):
        raise InputError(
            f"{key}: {path} has the shape {beam.shape}, and each side must be odd, so that "
            f"the middle cell is the boresight, and at most {MAX_BEAM_SIDE}"
        )
    if beam.sum() <= 0 or -beam.min() > beam.max() / 2:
        raise InputError(f"{key}: {path} must hold gains as ratios of power, not in dB")
    return beam / beam.sum()


def known_scene_k(config: RadiometerConfig) -> NDArray | None:
    """The temperatures of `beam.known_scene` as `[row, column]`, or None if it is not given."""
    if not (path := config.beam.known_scene):
        return None
    scene = _grid("beam.known_scene", Path(path), "temperature_k")
    if scene.shape != (shape := (config.scan.rows, config.scan.columns)):
        raise InputError(f"beam.known_scene: {path} has the shape {scene.shape}, and not {shape}")
    if not np.ptp(scene):
        raise InputError(f"beam.known_scene: {path} is all one temperature, and shows no beam")
    return scene


def _grid(key: str, path: Path, name: str) -> NDArray:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"it is over {MAX_FILE_BYTES >> 20} MiB")
        grid = (
            _numpy_grid(path, name) if path.suffix.lower() in (".npy", ".npz") else _text_grid(path)
        )
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    except Exception as error:  # damage surfaces as whatever the library trips over
        raise InputError(f"{key}: cannot read {path}: {error}") from None
    if grid.ndim != 2 or not grid.size or grid.dtype.kind not in "fiu":
        raise InputError(f"{key}: {path} must hold rows and columns of real numbers")
    if max(grid.shape) > MAX_SIDE:
        raise InputError(f"{key}: {path} has over {MAX_SIDE} rows or columns")
    if not np.isfinite(grid).all():
        raise InputError(f"{key}: {path} holds a value that is not finite")
    return grid.astype(float)


def _numpy_grid(path: Path, name: str) -> NDArray:
    """Read a .npy, or the array `name` of a .npz. An export gives the mean of its whole frames."""
    saved = np.load(path, mmap_mode="r")  # which believes no header beyond the file's size
    if isinstance(saved, np.ndarray):
        return np.array(saved)
    with saved:
        if name not in saved:
            raise ValueError(f"it has no array `{name}`")
        grids = read_array(saved.zip, name, 4 * MAX_FILE_BYTES)
    if grids.ndim == 3 and (whole := np.isfinite(grids).all(axis=(1, 2))).any():
        return grids[whole].mean(axis=0)
    return grids


def _text_grid(path: Path) -> NDArray:
    table, has_hundreds = TextTable(path), False
    rows: list[list[float]] = []
    for line, cells in table:
        if max(len(cells), len(rows) + 1) > MAX_SIDE:
            raise ValueError(f"it has over {MAX_SIDE} rows or columns")
        has_hundreds = has_hundreds or any(cell.isdigit() and len(cell) == 3 for cell in cells)
        try:
            rows.append([float(plain_number(cell)) for cell in cells])
        except ValueError:
            raise ValueError(f"line {line} holds something other than numbers") from None
        if len(cells) != len(rows[0]):
            raise ValueError(f"line {line} has {len(cells)} numbers, and not {len(rows[0])}")
    if table.doubt and has_hundreds:  # beside 512, 1,024 is hardly a fraction
        raise ValueError(table.doubt)
    return np.array(rows)


def camera_picture(config: RadiometerConfig) -> NDArray | None:
    """The camera's picture as `[row, column, RGB]` from 0 to 255, in the scan's proportions."""
    if not (path := config.camera.picture):
        return None
    from PIL import Image, ImageOps  # only a run with a camera needs Pillow

    rows, columns = config.scan.rows, config.scan.columns
    size = tuple(
        max(1, round(PICTURE_SIDE * side / max(rows, columns))) for side in (columns, rows)
    )
    try:
        with Image.open(path, formats=["PNG", "JPEG", "TIFF", "BMP", "PPM"]) as opened:
            opened.draft("RGB", (PICTURE_SIDE, PICTURE_SIDE))
            if opened.width * opened.height > MAX_PICTURE_PIXELS:
                raise Image.DecompressionBombError
            picture = ImageOps.exif_transpose(opened)
    except Image.DecompressionBombError:
        raise InputError(f"camera.picture: {path} has too many pixels: scale it down") from None
    except Exception as error:  # damage surfaces as whatever the library trips over
        cause = getattr(error, "strerror", None) or "it is no whole PNG, JPEG, TIFF, BMP or PPM"
        raise InputError(f"camera.picture: cannot read {path}: {cause}") from None
    if abs(picture.width * rows / (picture.height * columns) - 1) > _ASPECT_TOLERANCE:
        raise InputError(
            f"camera.picture: {path} is {picture.width} wide and {picture.height} high, and the "
            f"scan {columns} by {rows}: crop it to the scanned field"
        )
    if picture.mode[0] in "IF":  # more than 8 bits, which a conversion would clip
        levels = np.nan_to_num(np.asarray(picture, np.float32))
        picture = Image.fromarray((levels - levels.min()) * (255 / (np.ptp(levels) or 1)))
    return np.asarray(picture.convert("RGB").resize((size[0], size[1]), Image.Resampling.BILINEAR))
