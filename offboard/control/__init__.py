"""From a state and a reference to a setpoint: the force estimate, the controllers and the last guard."""
