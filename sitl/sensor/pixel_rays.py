"""The rays of a pinhole camera, in the order in which they are cast fastest."""

import numpy as np

from mapping.frames import Pinhole
from offboard.sensor_settings import Sensor
from sitl.geometry.ray_bundles import Singles


class PixelRays:
    def __init__(self, sensor: Sensor, width: int, height: int) -> None:
        lens = self.pinhole = Pinhole.from_field_of_view(
            width, height, sensor.horizontal_fov_deg, sensor.vertical_fov_deg
        )
        rows, columns = np.indices((height, width)).reshape(2, -1)
        # Rays are cast in bands of eight rows, so that 64 in a row form a square that is culled as one.
        order = np.lexsort((rows, columns, rows // 8))
        rows, columns, self._ray_of_pixel = (
            rows[order],
            columns[order],
            np.argsort(order).reshape(height, width),
        )
        rays = [np.ones(rows.size), (lens.cx - columns) / lens.fx, (lens.cy - rows) / lens.fy]
        self.rays = np.column_stack(rays).astype(np.float32)
        """Each is one unit long on the optical axis, so the number of its lengths is the depth."""

    def image(self, depths: Singles) -> Singles:
        return depths.take(self._ray_of_pixel)
