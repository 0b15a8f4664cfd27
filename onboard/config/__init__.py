"""Internal. Typed, validated settings, and the geometry that follows from them."""
