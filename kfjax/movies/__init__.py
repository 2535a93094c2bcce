"""Many frames of one fiber."""
