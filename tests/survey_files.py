"""One line of electrodes in each format, and ways to read it."""

import re
from pathlib import Path

from mpi4py import MPI

import numpy as np
from cases.surveys import square

from rbl_fenicsx.io.measurements.rows import Choice
from rbl_fenicsx.io.problem.survey_section import (
    ReadingsSection,
    SurveySection,
    electrodes_to_mesh,
    read_survey_section,
)
from rbl_fenicsx.io.results.survey_files import electrode_columns
from rbl_fenicsx.surveys.readers import survey_file
from rbl_fenicsx.surveys.readers.listing import Request
from rbl_fenicsx.surveys.readers.positions import ElectrodeList


def read_survey(path, count, time=None, where=None, ignore=None, **options):
    electrodes = ElectrodeList(count) if isinstance(count, int) else count
    return survey_file.read_survey(Path(path), electrodes, Request(choice=Choice(time, where, ignore), **options))


def section(file, **keys):
    data = {name: keys.pop(name) for name in list(keys) if name in ReadingsSection.model_fields}
    return SurveySection(data={"file": str(file), **data}, **keys)


def read_line(file, **keys):
    """Return the electrodes' x, y and z, each reading's a, b, m and n, and its resistance."""
    keys = section(file, **keys)
    points = electrodes_to_mesh(MPI.COMM_WORLD, keys, Path()).positions
    data = read_survey_section(square(), keys, Path(), True, points).data
    columns, current = electrode_columns(data.currents, data.pairs)
    return points, np.column_stack(list(columns.values())), data.voltages / current


# One line of seven electrodes, 2 m apart: Wenner, dipole-dipole and pole-dipole readings.
X = 10 + 2.0 * np.arange(7)
ABMN = np.array([[1, 4, 2, 3], [2, 5, 3, 4], [4, 7, 5, 6], [1, 7, 3, 5], [1, 2, 3, 4], [3, 4, 6, 7], [2, 0, 4, 5]])
FACTORS = np.pi * np.array([4, 4, 4, 8, -12, -48, 24])
APPARENT = np.array([101.5, 98.25, 120.75, 87.5, 110.25, 64.5, 93.75])
RESISTANCES = APPARENT / FACTORS


def rows(template, far=np.nan):
    """Fill in a line for each reading. Capitals stand for positions."""
    places = np.append(far, X)[ABMN]
    facts = zip(ABMN, places, FACTORS, APPARENT, RESISTANCES, strict=True)
    return "".join(
        template.format(i=i, k=k, rho=rho, r=r, mv=50 * r, **dict(zip("abmnABMN", [*numbers, *x], strict=True))) + "\n"
        for i, (numbers, x, k, rho, r) in enumerate(facts, start=1)
    )


def unified(tokens, template, end="0\n"):
    return "7# electrodes\n# x z\n" + "".join(f"{x} 0\n" for x in X) + f"7\n{tokens}\n" + rows(template) + end


_GENERAL = "Meadow\n2.0\n11\n0\nType of measurement (0=app. resistivity,1=resistance)\n0\n7\n1\n0\n"
_STING = (
    "Advanced Geosciences, Inc. SuperSting R1\nFirmware version: 1 Survey period: 20200102 Records: 7\nUnit: meter\n"
)
LINES = {
    "line.ohm": unified("# a b m n i/mA u/mV", "{a} {b} {m} {n} 50 {mv:.7f}"),
    "no_k.dat": unified("", "{a} {b} {m} {n} {rho}"),
    "syscal.csv": ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Sp  ,Vp  ,In  ,Time\n"
    + rows(",Mixed,{A},{B},{M},{N},{rho},0.1,0.00,3.5,{mv:.7f},50.0,500", 9999999.0),
    "places.csv": "xa,xb,xm,xn,rhoa\n" + rows("{A},{B},{M},{N},{rho}").replace("nan", ""),
    "general.dat": _GENERAL
    + re.sub(r"4 (\S+ 0) nan 0", r"3 \1", rows("4 {A} 0 {B} 0 {M} 0 {N} 0 {rho}"))
    + "0\n0\n0\n0\n",
    "line.stg": _STING
    + rows("{i},USER,20200102,10:00:0{i},{r:.7E},0,50,{rho},L1,{A},0,0,{B},0,0,{M},0,0,{N},0,0,Ch=1", 1e10),
    "protocol.dat": "7\n" + rows("{i} {m} {n} {a} {b} {r:.8f}"),
}
POINTS = [[x, 0.0] for x in X.tolist()]


def sciospec(potentials, frequencies=1):
    """`potentials` has a row for each adjacent injection. Each further frequency halves them."""
    channels = ",".join(str(number + 1) for number in range(potentials.shape[1]))
    head = [18, 2, "frame", "2020.01.02. 10:00:00.000", 1000.0, 1000.0 * frequencies, 0, frequencies, 0.002]
    lines = [*head, 1.0, 0.0, 1, 1, 1, 1, 1, f"MeasurementChannels: {channels}"]
    lines.append(f"MeasurementChannelsIndependentFromInjectionPattern: {channels}")
    for a, row in enumerate(potentials, start=1):
        lines.append(f"{a} {a % len(potentials) + 1}")
        lines += ["\t".join(f"{value / 2**step:.9f}\t0.001" for value in row) for step in range(frequencies)]
    return "".join(f"{line}\n" for line in lines)
