"""Simulators, gusts, the referee and campaigns. Flight code never imports this package."""
