"""Series of fields, opened with VTK's own reader, which ParaView uses."""

import numpy as np
import pytest

from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.storage.series import end_series, file_name

ELEMENTS = 5


def write(folder, number, dimension):
    """With its elements in an order of its own, as after a resume on other ranks."""
    grid = np.array(np.meshgrid(*[[0, 0.276393, 0.723607, 1]] * dimension, indexing="ij"))[::-1]
    places = np.stack([grid] * ELEMENTS, axis=1)
    places[0] += np.arange(ELEMENTS).reshape(-1, *[1] * dimension)
    heat = number * places[0] ** 2
    field = Field(np.arange(1, ELEMENTS + 1), places, number * places, heat, heat, time=number)
    order = np.random.default_rng(number).permutation(ELEMENTS)
    write_field(folder / file_name("mode", number), field.subset(order))


@pytest.mark.parametrize("dimension", [2, 3])
def test_vtk_shows_the_values_of_every_file(tmp_path, dimension):
    readers = pytest.importorskip("vtkmodules.vtkIOParallel", reason="install the viewer extra")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    for number in (1, 2, 3):
        write(tmp_path, number, dimension)
    end_series(tmp_path, "mode", 3)
    reader = readers.vtkNek5000Reader()
    reader.SetFileName(str(tmp_path / "mode.nek5000"))
    reader.UpdateInformation()
    reader.EnableAllPointArrays()
    for number in (1, 2, 3):
        reader.UpdateTimeStep(number)
        grid = reader.GetOutput()
        places = vtk_to_numpy(grid.GetPoints().GetData())
        velocity, heat = (
            vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("Velocity", "Temperature")
        )
        assert places[:, 0].max() == pytest.approx(ELEMENTS)
        np.testing.assert_allclose(velocity, number * places, rtol=1e-6)
        np.testing.assert_allclose(heat, number * places[:, 0] ** 2, rtol=1e-6)
    assert read_field(tmp_path / file_name("mode", 1)).word_size == 8


def test_a_shorter_series_keeps_no_stale_file(tmp_path):
    for number in (1, 2, 3):
        write(tmp_path, number, 2)
        end_series(tmp_path, "mode", number)
    end_series(tmp_path, "mode", 1)
    assert {path.name for path in tmp_path.glob("**/*0.f*")} == {"mode0.f00001"}
    assert (tmp_path / "mode.nek5000").read_text().endswith("numtimesteps: 1\n")
    end_series(tmp_path, "mode", 0)
    assert not list(tmp_path.glob("**/mode*"))
