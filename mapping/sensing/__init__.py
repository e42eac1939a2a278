"""What a sensor's readings mean, and how they become evidence in the grid."""
