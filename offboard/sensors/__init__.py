"""Where depth images and point clouds come from."""
