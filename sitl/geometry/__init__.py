"""The true world: its solids, and distances and rays against them."""
