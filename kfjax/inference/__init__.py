"""Fit error, noise, gradient fit, walkers, posterior, diagnostics and comparison."""
