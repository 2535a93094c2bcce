"""Arrays in: a fiber's centre line, and simulated images. No files, no JAX."""
