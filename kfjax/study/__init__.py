"""Config, batches and the results folder."""
