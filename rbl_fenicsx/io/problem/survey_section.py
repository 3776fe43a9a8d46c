"""The tables [[survey]]."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from mpi4py import MPI

import numpy as np
from pydantic import AfterValidator, Field

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Noise, Origin
from rbl_fenicsx.io.measurements.series import ALL, Frame, file_frames, is_pattern, matching_files
from rbl_fenicsx.io.problem.data_section import MISSING, MissingKey, RowKeys, markers
from rbl_fenicsx.io.problem.experiment_section import (
    BoundarySection,
    ExchangeSection,
    NoiseSection,
    read_boundary,
    read_exchange,
)
from rbl_fenicsx.io.problem.values import OR_UNKNOWN, PlaceKey, UnknownSection, beside, read_formula, read_place
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.ground.arrangement import require_lengths
from rbl_fenicsx.surveys.ground.meshing import Ground
from rbl_fenicsx.surveys.readers.electrode_table import on_mesh
from rbl_fenicsx.surveys.readers.listing import Request, SurveyReadings
from rbl_fenicsx.surveys.readers.positions import ElectrodeList, upright, y_is_height
from rbl_fenicsx.surveys.readers.survey_file import (
    Layout,
    completed,
    frames_in_file,
    layout_of,
    read_electrodes,
    read_survey,
)
from rbl_fenicsx.validation import Positive, Section

_ARRAY = "the name of an array or a column, in quotes"
_READINGS = 'a table such as { file = "readings.csv" }'


def _not_zero(current: float) -> float:
    if not 0 < abs(current) < np.inf:
        raise ValueError(current)
    return current


class ReadingsSection(RowKeys):
    file: str = Field(description="the path of the readings, in quotes")
    currents: str | None = Field(None, description=_ARRAY)
    pairs: str | None = Field(None, description=_ARRAY)
    voltages: str | None = Field(None, description=_ARRAY)
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    missing: MissingKey = Field(None, description=MISSING)
    protocol: str | None = Field(None, description='the order of bare voltages, such as "adjacent"')
    current: Annotated[float, AfterValidator(_not_zero)] | None = Field(None, description="a current that is not 0")
    patterns: Literal["columns", "rows"] | None = Field(None, description='"columns" or "rows"')

    def request(self, needs_voltages: bool) -> Request:
        names = self.model_dump(exclude={"file", "missing", *RowKeys.model_fields})
        return Request(**names, missing=markers(self.missing), choice=self.choice(), needs_voltages=needs_voltages)


class SurveySection(Section):
    electrodes: list[PlaceKey | list[float]] | str | None = Field(
        None, description="a list of boundary groups or of points, or the path of a table of points"
    )
    contact: Positive | UnknownSection | list[Positive | UnknownSection] | None = Field(
        None, description=f"a positive impedance{OR_UNKNOWN}, or a list with one for each electrode"
    )
    data: ReadingsSection | None = Field(None, description=_READINGS)
    reference: ReadingsSection | Literal["first"] | None = Field(None, description=f'{_READINGS}, or "first"')
    boundary: list[BoundarySection] = Field([], description='a list of entries such as { on = "far", value = 0.0 }')
    exchange: ExchangeSection | None = Field(None, description="a table such as { transfer = 5.0 }")
    noise: NoiseSection | None = Field(None, description="{ std = ... }, { delta = ... } or { relative = ... }")
    thickness: Positive | None = Field(None, description="a positive length")
    screen: bool = Field(True, description="true or false")


def _files(keys: SurveySection, folder: Path) -> list[tuple[str, ReadingsSection, Path]]:
    sections = {"data": keys.data, "reference": keys.reference}
    return [
        (key, section, beside(folder, section.file))
        for key, section in sections.items()
        if isinstance(section, ReadingsSection)
    ]


def _layouts_of_frames(paths: list[Path], sheet: str | None) -> list[Layout]:
    """Frames that name electrodes by position may each use others. A bad frame is reported when it is read."""
    layouts, failures = list[Layout](), []
    for path in paths:
        try:
            layouts.append(layout_of(path, sheet))
        except InputError as error:
            failures.append(error)
        if layouts and layouts[0].named is None:
            break
    if not layouts:
        raise failures[0]
    return layouts


def _layouts(keys: SurveySection, folder: Path) -> list[Layout]:
    layouts = []
    for key, section, path in _files(keys, folder):
        with at(key):
            if section.protocol is None and is_pattern(folder, section.file):
                layouts += _layouts_of_frames(matching_files(folder, section.file), section.sheet)
            elif section.protocol is None and (path.exists() or keys.electrodes is None):
                layouts.append(layout_of(path, section.sheet))
    return layouts


def _listed(keys: SurveySection, folder: Path, domain: Domain | None) -> ElectrodeList | None:
    """Return what the key `electrodes` gives."""
    given = keys.electrodes
    if given is None:
        return None
    if isinstance(given, str):
        with at("electrodes"):
            plane = domain is not None and domain.dimension == 2
            return read_electrodes(beside(folder, given), plane, domain is not None and domain.axisymmetric)
    widths = {len(entry) if isinstance(entry, list) else 0 for entry in given}
    if widths not in ({2}, {3}):
        return ElectrodeList(len(given))
    return ElectrodeList(len(given), np.insert(np.array(given), [1] * (widths == {2}), 0.0, axis=1))


def _electrode_list(keys: SurveySection, folder: Path, domain: Domain | None = None) -> ElectrodeList:
    given, layouts = _listed(keys, folder, domain), _layouts(keys, folder)
    with at(f"data: {beside(folder, keys.data.file)}") if keys.data else nullcontext():
        return completed(given, layouts)


def electrodes_to_mesh(comm: MPI.Comm, keys: SurveySection, folder: Path) -> ElectrodeList:
    """Return them with rows of x, y and z, of which z is upward. A line that has no y gets 0. Collective."""

    def read() -> ElectrodeList:
        listed = _electrode_list(keys, folder)
        if (points := listed.positions) is None:
            raise InputError("electrodes are no points, so no mesh can be made round them. Give points, or a mesh.")
        require_lengths(points)
        if y_is_height(points):
            log.warning("the electrodes' y is taken to be their height, since z is 0. If it is a map's, give z = 1.")
        if listed.surface is not None:
            log.warning("the surface follows the electrodes, not the file's further points. For those, give a mesh.")
        return listed._replace(positions=upright(points))

    return from_root(comm, read)


def _places(domain: Domain, keys: SurveySection, folder: Path, electrodes: ElectrodeList) -> Any:
    """Return the electrodes as `Survey` takes them."""
    if isinstance(given := keys.electrodes, list):
        return [entry if isinstance(entry, list) else read_place(domain, "electrodes", entry) for entry in given]
    path = beside(folder, given or cast(ReadingsSection, keys.data).file)
    with at("electrodes"):
        return from_root(domain.comm, lambda: on_mesh(cast(Array, electrodes.positions), domain.low, domain.high, path))


def _as_readings(path: Path, read: Callable[[], SurveyReadings]) -> Readings:
    currents, pairs, voltages, std, lines, factors = read()
    return Readings(currents, pairs, voltages, std=std, factors=factors, origin=Origin(str(path), lines))


def _read_one(keys: ReadingsSection, folder: Path, electrodes: ElectrodeList, with_data: bool) -> Readings:
    path = beside(folder, keys.file)
    if keys.time == ALL or is_pattern(folder, keys.file):
        raise InputError(f"{path}: it names a series, and one frame is needed here. Name one file and one time.")
    return _as_readings(path, partial(read_survey, path, electrodes, keys.request(with_data)))


def _frames(section: ReadingsSection, folder: Path, listed: ElectrodeList) -> list[Frame[Readings]]:
    request, path = section.request(True), beside(folder, section.file)
    if not is_pattern(folder, section.file):
        return [Frame(time, partial(_as_readings, path, read)) for time, read in frames_in_file(path, listed, request)]
    if section.time == ALL:
        raise InputError('a series is either a pattern of files or time = "all". Remove one of them.')
    return file_frames(
        folder, section.file, lambda file: _as_readings(file, partial(read_survey, file, listed, request))
    )


def survey_frames(domain: Domain, keys: SurveySection, folder: Path) -> list[Frame[Readings]]:
    """List the frames of a series, whose electrodes are numbered as in `read_survey_section`.

    Collective, and so is each frame's `read`, which alone raises that frame's errors.
    """
    own = list[Frame[Readings]]()

    def times() -> list[float | str]:
        listed = _electrode_list(keys, folder, None if isinstance(domain, Ground) else domain)
        with at("data"):
            own.extend(_frames(cast(ReadingsSection, keys.data), folder, listed))
        return [frame.time for frame in own]

    def read(number: int) -> Readings:
        return from_root(domain.comm, lambda: own[number].read())

    return [Frame(time, partial(read, number)) for number, time in enumerate(from_root(domain.comm, times))]


def plainest_readings(keys: SurveySection, folder: Path) -> Readings | None:
    """Return the reference, the data or their first frame, if any can be read. What cannot is reported later."""
    listed = _electrode_list(keys, folder)
    for _, section, _ in reversed(_files(keys, folder)):
        with suppress(InputError):
            if section.time != ALL and not is_pattern(folder, section.file):
                return _read_one(section, folder, listed, with_data=True)
            for frame in _frames(section, folder, listed):
                with suppress(InputError):
                    return frame.read()
    return None


def read_survey_section(
    domain: Domain,
    keys: SurveySection,
    folder: Path,
    with_data: bool,
    points: Array | None = None,
    frame: Readings | None = None,
) -> Survey:
    """Collective. Even without `with_data`, a data file that exists is read, for its patterns.

    Args:
        points: The `electrodes_to_mesh` in the mesh's coordinates, if the mesh was made from them.
        frame: One of the `survey_frames`, to be the data. What reference = "first" means is left to the caller.
    """
    if keys.reference == "first" and frame is None and with_data:
        raise InputError(
            'reference = "first" is for a series. Give data a pattern of files or time = "all", or name the '
            "reference's file."
        )
    listed = from_root(domain.comm, lambda: _electrode_list(keys, folder, domain if points is None else None))
    electrodes = _places(domain, keys, folder, listed) if points is None else points
    readings = {} if frame is None else {"data": frame}
    for key, section, path in _files(keys, folder) if listed.size else ():
        if key not in readings and (with_data or (key == "data" and from_root(domain.comm, path.exists))):
            with at(key):
                readings[key] = from_root(domain.comm, partial(_read_one, section, folder, listed, with_data))
    contact = keys.contact
    return Survey(
        electrodes,
        contact=[read_formula(domain, "contact", entry) for entry in contact]
        if isinstance(contact, list)
        else read_formula(domain, "contact", contact),
        data=readings.get("data"),
        reference=readings.get("reference"),
        boundary=read_boundary(domain, keys.boundary),
        exchange=read_exchange(domain, keys.exchange),
        noise=None if keys.noise is None else Noise(**keys.noise.model_dump()),
        thickness=keys.thickness,
        screen=keys.screen,
    )
