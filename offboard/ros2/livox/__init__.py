"""What is peculiar to Livox's lidars: their own message, and the tags on their points."""
