"""The live view of a flight in a browser. Start reading at `watcher.py`, which the flight's process loads."""
