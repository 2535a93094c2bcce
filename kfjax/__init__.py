"""The forces that bent a k-fiber, with uncertainty, from its traced shape."""
