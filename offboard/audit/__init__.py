"""Checks a flight's certificate again from its log, with none of the shield's code. See docs/audit.md."""
