"""The colours that the scene and its legend share. They are told apart with any common colour blindness."""

Colour = tuple[int, int, int]

VEHICLE: Colour = (255, 255, 255)
TRAIL: Colour = (86, 180, 233)
ROUTE: Colour = (240, 228, 66)
GOAL: Colour = ROUTE
CERTIFIED: Colour = (0, 200, 146)
UNCERTIFIED: Colour = (255, 106, 32)
NO_CERTIFICATE: Colour = (150, 150, 150)
GUST: Colour = (232, 130, 200)
MAP_LOW: Colour = (52, 64, 84)
MAP_LEVEL: Colour = (124, 146, 182)
MAP_HIGH: Colour = (200, 212, 232)
GRID: Colour = (52, 56, 64)
