"""Exports of a strip."""

from functools import partial

from onboard.products import export as exporting
from onboard.products.exports.stripmap.formats import FORMATS

export = partial(exporting.export, formats=FORMATS)
