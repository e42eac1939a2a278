"""A map that the user already has, as points on its surfaces: a mesh, a point cloud or an OctoMap."""

import io
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mapping.grid import VOXEL_M
from offboard.errors import InputError
from offboard.input_files import check_size
from offboard.mission.mesh_files import (
    MAX_MESH_BYTES,
    MAX_POINTS,
    MESH_SUFFIXES,
    Array,
    read_triangles,
    sample_triangles,
    thinned,
)
from offboard.mission.octomap_file import TooLargeError, octomap_points

_SPACING_M = VOXEL_M / 2
_SUFFIXES = (".pcd", ".bt", *MESH_SUFFIXES)
_FORMATS = f".sdf, {', '.join(_SUFFIXES)}"
_UNREAD_SUFFIXES = (
    ".ot",
    ".las",
    ".laz",
    ".e57",
    ".xyz",
    ".pts",
    ".pgm",
    ".yaml",
    ".bag",
    ".db",
    ".vxblx",
    ".fbx",
)
"""Other programs' maps, which must not be mistaken for a damaged world."""


def load_prior(prior: str | None, sample_world: Callable[[str, float], Array]) -> Array | None:
    """The points of `map.prior`. Anything but a mesh or a cloud is a world, which `sample_world` reads."""
    if prior is None:
        return None
    if prior.lower().endswith(_SUFFIXES + _UNREAD_SUFFIXES):
        return read_prior_points(Path(prior), _SPACING_M)
    return sample_world(prior, _SPACING_M)


def read_prior_points(path: Path, spacing_m: float) -> Array:
    """(N, 3) points in metres. A mesh is sampled every `spacing_m`; a denser cloud is thinned."""
    check_size(path, MAX_MESH_BYTES)
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: this map format is not read; use {_FORMATS}")
    try:
        cloud = _cloud(path, suffix, spacing_m)
    except TooLargeError as error:
        raise InputError(f"{path}: {error}; crop it, and save it in one of the formats {_FORMATS}") from None
    except Exception as error:  # Damaged binary data raises every kind of error.
        cause = f"its header has no {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        kind = "OctoMap" if suffix == ".bt" else "point cloud"
        raise InputError(f"{path}: is not a readable {kind} ({cause:.120}); export it again") from None
    if cloud is None:
        return sample_triangles(read_triangles(path, turn_upright=True), spacing_m, path)
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    if len(cloud) == 0:
        raise InputError(f"{path}: holds no points, which would declare all space free; export it again")
    return thinned(cloud, spacing_m / 2)


def _cloud(path: Path, suffix: str, spacing_m: float) -> Array | None:
    """None for a mesh."""
    if suffix == ".bt":
        return octomap_points(path.read_bytes(), spacing_m)
    return _pcd(path.read_bytes()) if suffix == ".pcd" else _ply(path) if suffix == ".ply" else None


def _ply(path: Path) -> Array | None:
    """Its points, or None if it has faces."""
    from trimesh.exchange.ply import load_ply

    with path.open("rb") as file:
        loaded = load_ply(file, skip_materials=True)
    if loaded.get("faces") is not None and len(loaded["faces"]):
        return None
    points = np.asarray(loaded.get("vertices", ()), dtype=float).reshape(-1, 3)
    _check_count(len(points), loaded["metadata"]["_ply_raw"]["vertex"]["length"])
    return points


def _check_count(found: int, declared: int) -> None:
    if found != declared:
        raise ValueError(f"it holds {found:,} of its {declared:,} points")


def _pcd(raw: bytes) -> Array:
    file, header = io.BytesIO(raw.removeprefix(b"\xef\xbb\xbf")), dict[str, list[str]]()
    while "DATA" not in header and (line := file.readline()):
        if words := line.decode("latin-1").upper().split():
            header[words[0]] = words[1:]
    form, names, count = header["DATA"][0], header["FIELDS"], int(header["POINTS"][0])
    if count > MAX_POINTS:
        raise ValueError(f"{count:,} points are over the limit of {MAX_POINTS:,}")
    if not {"X", "Y", "Z"} <= set(names):
        raise ValueError("it has no fields x, y and z")
    if count == 0:
        return np.empty((0, 3))
    widths = [int(width) for width in header.get("COUNT", ["1"] * len(names))]
    axes = [names.index(axis) for axis in "XYZ"]
    if form == "ASCII":
        points = np.loadtxt(file, usecols=[sum(widths[:axis]) for axis in axes], ndmin=2)
        _check_count(len(points), count)
        return points
    types = [f"<{kind.lower()}{size}" for kind, size in zip(header["TYPE"], header["SIZE"], strict=True)]
    record = np.dtype([("", kind, (width,)) for kind, width in zip(types, widths, strict=True)])
    if form == "BINARY":
        data = file.read()
        _check_count(min(len(data) // record.itemsize, count), count)
        columns = [np.frombuffer(data, record, count)[f"f{axis}"][:, 0] for axis in axes]
    elif form == "BINARY_COMPRESSED":
        packed_size, _ = struct.unpack("<II", file.read(8))
        data = _inflate_lzf(file.read(packed_size), count * record.itemsize)
        # Compressed clouds hold all of one field, then all of the next.
        starts = [count * sum(record[field].itemsize for field in range(axis)) for axis in axes]
        columns = [np.frombuffer(data, types[a], count, start) for a, start in zip(axes, starts, strict=True)]
    else:
        raise ValueError(f"DATA {form.lower()} is unknown")
    return np.column_stack(columns).astype(float)


def _inflate_lzf(packed: bytes, size: int) -> bytes:
    """LZF is runs of literal bytes, and copies of what came out before."""
    if size > 4 * MAX_MESH_BYTES:
        raise ValueError(f"it unpacks to over {4 * MAX_MESH_BYTES // 2**20} MB")
    out, at = bytearray(), 0
    while at < len(packed) and len(out) < size:
        control = packed[at]
        if control < 32:
            out += packed[at + 1 : at + control + 2]
            at += control + 2
            continue
        length = (control >> 5) + 2
        if control >> 5 == 7:
            at += 1
            length += packed[at]
        back = ((control & 31) << 8 | packed[at + 1]) + 1
        at += 2
        if back > len(out):
            break
        start = len(out) - back
        out += (out[start : start + length] * (length // back + 1))[:length]
    if len(out) != size:
        raise ValueError("its compressed data is damaged")
    return bytes(out)
