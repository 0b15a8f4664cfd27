"""Internal. What a landing survey stores and draws."""
