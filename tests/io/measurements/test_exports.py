"""Other programs' exports give the numbers that they hold, or a message that names the cause."""

from pathlib import Path

import numpy as np
import pytest

from rbl_fenicsx import InputError
from rbl_fenicsx.io.measurements.data_file import read_measurements

ROWS = "0.5,0.25,-1.5\n1,0.125,7.5\n"
EXPECTED = [[0.5, 0.25, -1.5], [1, 0.125, 7.5]]


def read(content, dimension=2, **options):
    Path("t.csv").write_text(content)
    table = read_measurements(Path("t.csv"), dimension, **options)
    return np.column_stack([table.points, table.values]).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Easting,Northing,head",
        "UTM_E (m),UTM_N (m),h",
        "X Location (m),Y Location (m),T",
        "COORD.COOR1,COORD.COOR2,NT11",
    ],
)
def test_other_names_for_the_axes(header):
    assert read(f"{header}\n{ROWS}") == EXPECTED


def test_x_and_y_win_and_elevation_is_an_axis_in_space_only():
    assert read("Northing,Easting,x,y,u\n1,2,3,4,5\n") == [[3, 4, 5]]
    assert read("Northing,Easting,Elevation,head\n1,2,3,4\n", 3) == [[2, 1, 3, 4]]
    assert read("Northing,Easting,Elevation,head\n1,2,3,4\n", column="head") == [[2, 1, 4]]
    with pytest.raises(InputError, match="angles"):
        read("lat,lon,head\n" + ROWS)


def test_radius_and_axis():
    assert read("r (m),z (m),head\n" + ROWS, axisymmetric=True) == EXPECTED
    assert read("z,r,T\n1,2,3\n", axisymmetric=True) == [[2, 1, 3]]
    with pytest.raises(InputError, match="axisymmetric = true"):
        read("r,z,T\n" + ROWS)
