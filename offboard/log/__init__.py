"""What a flight leaves behind: its MCAP log, its summary, and the replay of the log."""
