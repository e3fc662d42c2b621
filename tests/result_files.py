"""Reads result files back, the ParaView ones with VTK itself."""

from xml.etree import ElementTree

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from firecontact._report.views import photograph
from firecontact._results.fields import Fields


def contents(directory):
    return {str(path.relative_to(directory)): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def read_steps(collection):
    steps = {}
    for entry in ElementTree.parse(collection).iter("DataSet"):
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(collection.parent / entry.get("file")))
        reader.Update()
        steps[float(entry.get("timestep"))] = reader.GetOutput()
    return steps


def through(vtk_filter, grid):
    vtk_filter.SetInputData(grid)
    vtk_filter.Update()
    return vtk_filter.GetOutput()


def array(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name) or grid.GetCellData().GetArray(name))


def pictures_of(solution):
    return photograph(solution, Fields.of(solution))
