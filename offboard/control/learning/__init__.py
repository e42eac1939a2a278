"""What is added to the base law, and how it is learned. docs/learning.md has the method."""
