"""What every setpoint passes: the estimate, the barrier, the attitude law, the backup and the verdict."""
