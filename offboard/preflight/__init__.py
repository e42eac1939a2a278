"""The checks of the link, the vehicle and the sensor before anything is armed."""
