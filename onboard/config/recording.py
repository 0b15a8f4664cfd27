"""The [recording] table."""

from onboard.config.table import Table


class Recording(Table, frozen=True, kw_only=True):
    """How to read a recording, where the file itself does not say."""
