"""Reading a survey's file with plain options."""

from pathlib import Path

from rbl_fenicsx.io.measurements.rows import Choice
from rbl_fenicsx.io.measurements.surveys import survey_file
from rbl_fenicsx.io.measurements.surveys.listing import Request
from rbl_fenicsx.io.measurements.surveys.positions import ElectrodeList


def read_survey(path, count, time=None, where=None, ignore=None, **options):
    electrodes = ElectrodeList(count) if isinstance(count, int) else count
    return survey_file.read_survey(Path(path), electrodes, Request(choice=Choice(time, where, ignore), **options))
