"""From the search for a site until the weight is on the feet."""
