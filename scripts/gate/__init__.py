"""`make gate`: flies a fixed sample, and fails if it has got worse than the stored values."""
