"""ISMRMRD. The table of readouts is read in bulk with h5py; the package names its flags."""

import math
import warnings
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..errors import InputError, notify
from .guards import check_limit, damaged
from .hdf5 import check_written
from .readouts import Protocol, Readouts

with warnings.catch_warnings():  # importing it resets the program's warning filters
    import ismrmrd

_NOT_KSPACE = (
    ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
    ismrmrd.ACQ_IS_NAVIGATION_DATA,
    ismrmrd.ACQ_IS_PHASECORR_DATA,
    ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION,
)
_COUNTERS = {
    "set": "set",
    "average": "average",
    "repetition": "repetition",
    "cardiac": "phase",
    "echo": "contrast",
    "slice": "slice",
}
_HEAD_FIELDS = [
    "flags",
    "idx",
    "number_of_samples",
    "active_channels",
    "center_sample",
    "discard_pre",
    "discard_post",
    "encoding_space_ref",
]
_READOUTS_AT_ONCE = 256
_MAX_READOUTS = 1 << 24


def readout_tables(found: dict[str, h5py.Dataset]) -> list[str]:
    return [name for name, item in found.items() if {"head", "data"} <= set(item.dtype.names or ())]


def _protocol(xml: bytes | str, space: int) -> Protocol:
    """Read leniently: the schema's own parser rejects many headers that converters write."""
    encodings = ElementTree.fromstring(xml).findall("{*}encoding")
    if not encodings:
        raise ElementTree.ParseError
    encoding = encodings[min(space, len(encodings) - 1)]

    def text(path: str) -> str:
        return encoding.findtext("/".join("{*}" + tag for tag in path.split("/")), "").strip()

    def number(path: str) -> float:
        try:
            value = float(text(path))
        except ValueError:
            return 0
        return value if math.isfinite(value) and value > 0 else 0

    def middle(step: int) -> int | None:
        path = f"encodingLimits/kspace_encoding_step_{step}/center"
        return int(number(path)) if text(path) else None

    x, y, z = (int(number(f"encodedSpace/matrixSize/{axis}")) for axis in "xyz")
    wide, high, deep = (number(f"encodedSpace/fieldOfView_mm/{axis}") for axis in "xyz")
    oversampling = wide / (number("reconSpace/fieldOfView_mm/x") or math.inf)
    if not 1.01 < oversampling <= 8:
        oversampling = 2 if 0 < x == 2 * number("reconSpace/matrixSize/x") else 1
    return Protocol(
        matrix=(x, y, z),
        centres=(middle(1), middle(2)),
        oversampling=oversampling,
        integrated=text("parallelImaging/calibrationMode") == "embedded",
        field_of_view_mm=(wide, high, deep),
        cartesian=text("trajectory") not in ("radial", "goldenangle", "spiral"),
    )


def read_mrd(
    path: Path, found: dict[str, h5py.Dataset], group: str | None
) -> tuple[Readouts, Protocol]:
    tables = {name.rpartition("/")[0]: found[name] for name in readout_tables(found)}
    if group is None and len(tables) == 1:
        group = next(iter(tables))
    if group is None or group.strip("/") not in tables:
        listed = ", ".join(map(ascii, tables))
        raise InputError(f"{path} holds the ISMRMRD datasets {listed}; choose with --variable")
    table = tables[group := group.strip("/")]
    if not len(table):
        raise InputError(f"{path} holds no readouts; convert the scan again")
    check_limit("readouts", len(table), _MAX_READOUTS)
    check_written(path, table)

    # Whole rows: asking h5py for the head alone reads the samples too, and never frees them.
    compact = np.dtype([(name, table.dtype["head"][name]) for name in _HEAD_FIELDS])
    head = np.empty(len(table), compact)
    for first in range(0, len(table), _READOUTS_AT_ONCE):
        rows = table[first : first + _READOUTS_AT_ONCE]
        head[first : first + len(rows)] = rows["head"][_HEAD_FIELDS]
        promised = (
            2 * rows["head"]["active_channels"].astype(int) * rows["head"]["number_of_samples"]
        )
        if (promised != [len(data) for data in rows["data"]]).any() or not promised.any():
            raise damaged(path, "a readout does not hold the samples that its header promises")

    def flagged(*flags: int) -> np.ndarray:
        return head["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0

    kspace = ~flagged(*_NOT_KSPACE)
    both = flagged(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    calibration = kspace & (both | flagged(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION))
    image = kspace & (both | ~calibration)
    spaces = np.unique(head["encoding_space_ref"][image])
    if len(spaces) > 1:
        notify(f"reading encoding space {spaces[0]} only, of the {len(spaces)} in {path}")
        image &= head["encoding_space_ref"] == spaces[0]
    stored, pre, post = (
        head[name].astype(int) for name in ("number_of_samples", "discard_pre", "discard_post")
    )
    if (pre + post >= stored)[image | calibration].any():
        raise damaged(path, "a readout discards all its samples")

    def fetch(chosen: np.ndarray) -> list[np.ndarray]:
        # Runs of rows, since h5py is slow to select scattered ones.
        runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
        rows = (data for run in runs for data in table[run[0] : run[-1] + 1]["data"])
        return [
            data.astype(np.float32, copy=False)
            .view(np.complex64)
            .reshape(-1, stored[at])[:, pre[at] : stored[at] - post[at]]
            for at, data in zip(chosen, rows, strict=True)
        ]

    readouts = Readouts(
        image=image,
        calibration=calibration,
        noise=flagged(ismrmrd.ACQ_IS_NOISE_MEASUREMENT) & (stored > pre + post),
        reversed=flagged(ismrmrd.ACQ_IS_REVERSE),
        line=head["idx"]["kspace_encode_step_1"].astype(int),
        partition=head["idx"]["kspace_encode_step_2"].astype(int),
        samples=stored - pre - post,
        coils=head["active_channels"].astype(int),
        echo_sample=head["center_sample"] - pre,
        counters={name: head["idx"][field].astype(int) for name, field in _COUNTERS.items()},
        fetch=fetch,
    )
    try:
        xml = np.ravel(found[f"{group}/xml".lstrip("/")][()])[0]
        return readouts, _protocol(xml, int(spaces[0]) if len(spaces) else 0)
    except (LookupError, TypeError, ValueError, ElementTree.ParseError):
        notify(f"{path} has no readable XML header; taking the sizes from its readouts")
        return readouts, Protocol()
