"""Have VTK itself write the files in tests/vtk_samples. Needs `pip install vtk`.

Each holds the same three lines in LPS, over seven points of which one is shared and one belongs
to a vertex alone. tests/test_track_vtk.py states what must be read from them.
"""

from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

FOLDER = Path(__file__).parent.parent / "tests" / "vtk_samples"
LINES = [[0, 1, 2], [5, 4], [2, 3]]
XML_SETTINGS = {
    "ascii": ["SetDataModeToAscii"],
    "base64": ["SetDataModeToBinary", "SetCompressorTypeToNone"],
    "base64_zlib_64": ["SetDataModeToBinary", "SetHeaderTypeToUInt64"],
    "appended_64": ["SetCompressorTypeToNone", "SetHeaderTypeToUInt64"],
    "appended_lzma": ["SetCompressorTypeToLZMA"],
    "raw": ["EncodeAppendedDataOff", "SetCompressorTypeToNone"],
    "raw_zlib_big_endian": ["EncodeAppendedDataOff", "SetByteOrderToBigEndian"],
}


def named(name, values):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def texts(name, values):
    array = vtkStringArray()
    array.SetName(name)
    for value in values:
        array.InsertNextValue(value)
    return array


def cells(indices):
    array = vtkCellArray()
    for cell in indices:
        array.InsertNextCell(len(cell), cell)
    return array


def sample():
    points = vtkPoints()
    points.SetData(named("Points", np.arange(21.0).reshape(7, 3) / 2))
    data = vtkPolyData()
    data.SetPoints(points)
    data.SetVerts(cells([[6]]))
    data.SetLines(cells(LINES))
    data.GetFieldData().AddArray(texts("SPACE", ["LPS"]))
    data.GetFieldData().AddArray(named("step", np.array([0.5])))
    along, own = data.GetPointData(), data.GetCellData()
    along.SetScalars(named("colour", np.arange(21, dtype=np.uint8).reshape(7, 3)))
    along.SetTensors(named("tensor", np.arange(63, dtype=np.float32).reshape(7, 9)))
    pair = named("FA 0.2 é", np.arange(14, dtype=np.float32).reshape(7, 2) / 16)
    pair.SetComponentName(1, "second")
    pair.GetRange(-1)  # VTK then writes the range as metadata.
    along.AddArray(pair)
    own.SetScalars(named("weight", np.array([9, -1, -2, -3], np.int16)))
    own.AddArray(texts("label", ["vertex", "", "a b", "c" * 70]))
    own.AddArray(named("id", np.array([9, 1, 2, 2**40], np.int64)))
    return data


def write(writer, name):
    writer.SetInputData(sample())
    writer.SetFileName(str(FOLDER / name))
    writer.Write()


def main():
    for version in (42, 51):
        for encoding in ("ASCII", "Binary"):
            writer = vtkPolyDataWriter()
            writer.SetFileVersion(version)
            getattr(writer, f"SetFileTypeTo{encoding}")()
            write(writer, f"{encoding.lower()}_{version}.vtk")
    for name, settings in XML_SETTINGS.items():
        writer = vtkXMLPolyDataWriter()
        writer.SetBlockSize(128)
        for setting in settings:
            getattr(writer, setting)()
        write(writer, f"{name}.vtp")


if __name__ == "__main__":
    main()
