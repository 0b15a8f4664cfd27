"""The jobs of tools/arm-check, and how their results are compared."""
