"""Internal. Where things are and point, in the terms that nav, imaging and products share."""
