"""Many fibers of one study: each group's population, and the contrasts between groups."""
