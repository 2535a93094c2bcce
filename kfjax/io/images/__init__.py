"""Images from any file or array: their axes, calibration, times and pixels."""
