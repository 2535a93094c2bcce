"""What was measured: readers, the pole-kinetochore frame, clicks, curvature. No JAX."""
