"""Prints as JSON what VTK's own reader finds in a file: the points, their values, and the size of all cells together."""

import json
import sys

from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

reader = vtkXMLGenericDataObjectReader()
reader.SetFileName(sys.argv[1])
sizes = vtkCellSizeFilter()
sizes.SetInputConnection(reader.GetOutputPort())
sizes.SetComputeSum(True)
sizes.Update()
grid = sizes.GetOutput()
points = range(grid.GetNumberOfPoints())
found = {name: [grid.GetPointData().GetArray(name).GetValue(point) for point in points] for name in sys.argv[2:]}
found["points"] = [grid.GetPoint(point) for point in points]
found["size"] = sum(grid.GetFieldData().GetArray(name).GetValue(0) for name in ("Length", "Area", "Volume"))
print(json.dumps(found))
