"""Track files made from the formats' descriptions, without the code under test."""

import gzip
import io
import json
import struct
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.io import savemat

VTK_SAMPLES = sorted((Path(__file__).parent / "vtk_samples").glob("*.vt?"))
# Every coordinate is exact in float16, and in 32nds.
LINES = [
    np.array([[1, 2, 3], [1.5, 2, 4], [2, 1, 4.25]]),
    np.array([[5, 4, 1], [4, 4.5, 1]]),
    np.array([[3, 6, 2], [3, 5, 2], [2, 5, 3], [1, 4, 3]]),
]
POINTS = np.concatenate(LINES)
NO_POINTS = np.zeros((0, 3))


def put(path, content):
    path.write_bytes(content)
    return path


def tck(lines=LINES, datatype="Float32LE", count=None, more=b"", has_end=True):
    dtype = {"LE": "<", "BE": ">"}[datatype[-2:].upper()] + {"32": "f4", "64": "f8"}[datatype[5:7]]
    count = len(lines) if count is None else count
    header = b"mrtrix tracks\n" + more + f"datatype: {datatype}\ncount: {count}\n".encode()
    rows = [row for line in lines for row in (*line, [np.nan] * 3)]
    if has_end:
        rows.append([np.inf] * 3)
    return (header + b"file: . 251\nEND\n").ljust(251, b"\0") + np.array(rows, dtype).tobytes()


def trk(lines=LINES, byte_order="<", **fields):
    """The k-th streamline has the property k, and each point its own x as a scalar."""
    header = np.zeros((), nib.streamlines.trk.header_2_dtype.newbyteorder(byte_order))
    usual = {
        "magic_number": b"TRACK",
        "dimensions": (8, 9, 10),
        "voxel_sizes": (1, 2, 4),
        "nb_scalars_per_point": 1,
        "scalar_name": [b"x", *[b""] * 9],
        "nb_properties_per_streamline": 1,
        "property_name": [b"k", *[b""] * 9],
        "voxel_to_rasmm": np.diag([1, 2, 4, 1]),
        "voxel_order": b"RAS",
        "nb_streamlines": len(lines),
        "version": 2,
        "hdr_size": 1000,
    }
    for name, value in (usual | fields).items():
        header[name] = value
    content = header.tobytes()
    for number, line in enumerate(lines):
        from_corner = line + np.array([0.5, 1, 2])
        numbers = [*np.column_stack([from_corner, line[:, 0]]).ravel(), number]
        content += struct.pack(f"{byte_order}i{len(numbers)}f", len(line), *numbers)
    return content


def trx_members(lines=LINES, positions="float32", offsets="uint32", **header):
    points, ends = np.concatenate(lines), np.cumsum([0, *map(len, lines)])
    usual = {
        "VOXEL_TO_RASMM": np.eye(4).tolist(),
        "DIMENSIONS": [8, 9, 10],
        "NB_VERTICES": len(points),
        "NB_STREAMLINES": len(lines),
    }
    return {
        "header.json": json.dumps(usual | header).encode(),
        f"positions.3.{positions}": points.astype(positions),
        f"offsets.{offsets}": ends.astype(offsets),
    }


def zipped(members, method=zipfile.ZIP_STORED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, value in members.items():
            archive.writestr(zipfile.ZipInfo(name), bytes(value), method)
    return content.getvalue()


def tiny_track(lines):
    """DSI Studio's matrix ``track`` for these points, in voxels."""
    content = b""
    for line in lines:
        fine = np.rint(line * 32).astype(int)
        content += struct.pack("<I3i", fine.size, *fine[0])
        content += np.diff(fine, axis=0).astype(np.int8).tobytes()
    return np.frombuffer(content, np.uint8)


def tt(**matrices):
    """A matrix given as None is left out."""
    usual = {
        "dimension": np.int32([8, 9, 10]),
        "voxel_size": np.float32([1, 2, 4]),
        "trans_to_mni": np.float32([-1, 0, 0, 3, 0, -2, 0, 5, 0, 0, 4, -7, 0, 0, 0, 1]),
        "track": tiny_track(LINES),
    }
    content = io.BytesIO()
    wanted = {name: value for name, value in (usual | matrices).items() if value is not None}
    savemat(content, wanted, format="4")
    return gzip.compress(content.getvalue(), 1, mtime=0)


def vtk(points, length, title="tracks"):
    """A binary legacy file whose lines all have ``length`` points."""
    indices = np.arange(len(points)).reshape(-1, length)
    cells = np.column_stack([np.full(len(indices), length), indices])
    return b"".join(
        [
            f"# vtk DataFile Version 3.0\n{title}\nBINARY\nDATASET POLYDATA\n".encode(),
            f"POINTS {len(points)} float\n".encode(),
            points.astype(">f4").tobytes(),
            f"\nLINES {len(cells)} {cells.size}\n".encode(),
            cells.astype(">i4").tobytes(),
        ]
    )


def vtp(points, length):
    """An XML file with raw appended data, whose lines all have ``length`` points."""
    count = len(points) // length
    arrays = points.astype("<f4"), np.arange(len(points)), length * np.arange(1, count + 1)
    blocks = [struct.pack("<I", array.nbytes) + array.tobytes() for array in arrays]
    starts = np.cumsum([0, *map(len, blocks)])
    text = f"""<VTKFile type="PolyData" byte_order="LittleEndian"><PolyData>
    <Piece NumberOfPoints="{len(points)}" NumberOfLines="{count}">
    <Points><DataArray type="Float32" NumberOfComponents="3" format="appended" offset="0"/></Points>
    <Lines><DataArray type="Int64" Name="connectivity" format="appended" offset="{starts[1]}"/>
    <DataArray type="Int64" Name="offsets" format="appended" offset="{starts[2]}"/></Lines>
    </Piece></PolyData><AppendedData encoding="raw">_"""
    return text.encode() + b"".join(blocks) + b"</AppendedData></VTKFile>"
