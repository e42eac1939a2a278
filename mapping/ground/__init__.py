"""The ground under the vehicle, and the search for a place to land on it."""
