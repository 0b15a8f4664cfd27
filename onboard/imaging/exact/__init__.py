"""Stripmap imaging by backprojection: slow, and true to any track along a leg."""
