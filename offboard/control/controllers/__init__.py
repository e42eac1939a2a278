"""The controllers that --controller chooses from. All of them follow the same reference."""
