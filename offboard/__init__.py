"""Flight code: the learner, the pilot, its supervisor, the MAVSDK link and the flight log."""
