"""Image files: their axes, their calibration and their pixels."""
