"""Where a real fiber may leave the model, and what that does to its loads."""
