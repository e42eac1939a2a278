"""The pilot, which has no I/O and no clock. Start with state_machine.py, then pilot.py."""
