"""The napari plugin. `session` and what it imports need neither Qt nor napari."""
