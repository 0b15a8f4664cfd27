"""Writes a map as a Cloud-Optimised GeoTIFF."""

import shutil
from pathlib import Path
from typing import BinaryIO

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError  # what GDAL's own errors arrive as
from rasterio.windows import Window

from onboard.errors import RunError
from onboard.products.exports.canvas import BLOCK, Canvas
from onboard.products.exports.metric import Metric
from onboard.products.exports.raster import Raster
from onboard.products.exports.request import bounds_of, outline
from onboard.products.exports.workspace import workspace

_CACHE_BYTES = 32 << 20


def write_geotiff(raster: Raster, file: BinaryIO) -> None:
    metric = Metric(raster.origin, raster.bounds_m)
    left, _, _, top = bounds_of(*metric.from_local(*outline(raster.bounds_m)))
    canvas = Canvas(metric, (left, top), (raster.pixel_m, raster.pixel_m), raster.bounds_m)
    with workspace(file) as scratch, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        # GDAL lays out an optimised file only as a copy of a finished one.
        plain, optimised = scratch / "plain.tif", scratch / "optimised.tif"
        try:
            _write_plain(raster, canvas, metric.crs, plain)
            rasterio.shutil.copy(
                plain,
                optimised,
                driver="COG",
                blocksize=BLOCK,
                compress="deflate",
                level=1,
                predictor="yes",
                bigtiff="if_safer",
                overview_resampling="average" if raster.averages else "nearest",
            )
        except (CPLE_BaseError, rasterio.errors.RasterioError) as error:
            raise RunError(f"cannot write the GeoTIFF: {error.__cause__ or error}") from None
        plain.unlink()
        with optimised.open("rb") as finished:
            shutil.copyfileobj(finished, file)


def _write_plain(raster: Raster, canvas: Canvas, crs: str, path: Path) -> None:
    height, width = map(len, canvas.whole)
    (left, top), size_m = canvas.corner, raster.pixel_m
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=width,
        height=height,
        count=len(raster.bands),
        dtype="float32",
        nodata=np.nan,
        crs=crs,
        transform=rasterio.Affine(size_m, 0, left, 0, -size_m, top),
        tiled=True,
        blockxsize=BLOCK,
        blockysize=BLOCK,
        sparse_ok=True,
    ) as tiff:
        tiff.descriptions = raster.bands
        for (row, column), values in raster.blocks(canvas, path.parent):
            inside = values[:, : height - row * BLOCK, : width - column * BLOCK]
            tiff.write(inside, window=Window(column * BLOCK, row * BLOCK, *inside.shape[:0:-1]))
