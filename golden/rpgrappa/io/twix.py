"""Siemens twix: VB, and the multi-measurement layout of VD, VE and XA.

twixtools supplies the layout of the headers and the flags. The walk through the file is done
here, because its own can loop for ever on a damaged length, and builds an object for each coil
of each readout. Of the protocol, only a few numbers are read.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np
from twixtools import hdr_def, helpers, mdh_def

from ..errors import notify
from .guards import check_holds, damaged
from .readouts import Protocol, Readouts

_NOT_KSPACE = (
    "RTFEEDBACK",
    "HPFEEDBACK",
    "REFPHASESTABSCAN",
    "PHASESTABSCAN",
    "PHASCOR",
    "NOISEADJSCAN",
    "RETRO_DUMMYSCAN",
    "SLICE_ACCEL_REFSCAN",
    "SLICE_ACCEL_PHASCOR",
    "noname60",
)
_COUNTERS = {
    "set": "Set",
    "average": "Ave",
    "repetition": "Rep",
    "cardiac": "Phs",
    "echo": "Eco",
    "slice": "Sli",
}
_FREE_COUNTERS = ("Ida", "Idb", "Idc", "Idd", "Ide")
_LENGTH_MASK = (1 << 25) - 1
_LONGEST_PROTOCOL = 1 << 26
_INTEGRATED = 2  # sPat.ucRefScanMode
_CARTESIAN = 1  # sKSpace.ucTrajectory


def _bits(*flags: str) -> int:
    return sum(1 << mdh_def.mask_dict[flag] for flag in flags)


def _measurements(path: Path, file: BinaryIO, multi: bool) -> list[tuple[int, int]]:
    """Where each measurement starts and stops."""
    size = path.stat().st_size
    if not multi:
        return [(0, size)]
    check_holds(path, hdr_def.MultiRaidFileHeader.itemsize, size)
    table = np.fromfile(file, hdr_def.MultiRaidFileHeader, 1)[0]
    entries = table["entry"][: table["hdr"]["count_"]]
    if not len(entries):
        raise damaged(path, "it lists no measurement")
    spans = [
        (int(e["off_"]), int(e["off_"]) + int(e["len_"]) if e["len_"] else size) for e in entries
    ]
    check_holds(path, max(max(span) for span in spans), size)
    return spans


def _walk(
    path: Path, file: BinaryIO, start: int, stop: int, multi: bool
) -> tuple[bytes, list[int], list[bytes]]:
    """The protocol's text, and the place and header of each readout."""
    file.seek(start)
    length = int.from_bytes(file.read(4), "little")
    if not 8 <= length <= _LONGEST_PROTOCOL:
        raise damaged(path, "it has no twix protocol")
    check_holds(path, start + length, stop)
    text = file.read(length - 4)
    kind = mdh_def.Scan_header if multi else mdh_def.VB17_header
    size, (lead, gap) = np.dtype(kind).itemsize, _framing(multi)
    at = start + length
    places: list[int] = []
    headers: list[bytes] = []
    end, sync = _bits("ACQEND"), _bits("SYNCDATA")
    while at + size <= stop:
        file.seek(at)
        header = kind.from_buffer_copy(raw := file.read(size))
        flags = header.EvalInfoMask
        if flags & end:
            return text, places, headers
        if flags & sync:
            step = header.FlagsAndDMALength & _LENGTH_MASK
        else:  # the stored length is wrong when readouts are packed
            samples, coils = header.SamplesInScan, header.UsedChannels
            step = (lead + coils * (gap + 8 * samples)) * bool(samples and coils)
            places.append(at)
            headers.append(raw)
        if step < size:
            raise damaged(path, f"an empty readout at byte {at:,}")
        check_holds(path, at + step, stop)
        at += step
    raise damaged(path, "its measurement has no end marker")


def _framing(multi: bool) -> tuple[int, int]:
    """The bytes before a readout's first coil, and before each coil's samples."""
    if multi:
        return np.dtype(mdh_def.Scan_header).itemsize, np.dtype(mdh_def.Channel_header).itemsize
    return 0, np.dtype(mdh_def.VB17_header).itemsize


def _protocol(text: bytes, head: np.ndarray) -> Protocol:
    def find(pattern: bytes) -> float:
        found = re.search(pattern + rb"(0x[0-9a-fA-F]{1,8}|\d{1,9}(?:\.\d{1,9})?)", text)
        return 0 if not found else int(found[1], 16) if b"x" in found[1] else float(found[1])

    def value(key: str) -> float:
        return find(re.escape(key.encode()) + rb"[ \t]{0,64}=[ \t]{0,64}")

    factor = find(rb'"flReadoutOSFactor">\s{0,64}\{\s{0,64}(?:<Precision>\s{1,9}\d{1,3}\s{1,64})?')
    points = int(value("sKSpace.lBaseResolution"))
    samples = int(head["SamplesInScan"][0]) if len(head) else 0
    factor = factor if 1 <= factor <= 8 else 2 if samples == 2 * points else 1
    if not points * factor / 2 <= samples <= points * factor:  # a sequence with its own readout
        factor = 1
    sides = [value(f"sSliceArray.asSlice[0].d{n}") for n in ("ReadoutFOV", "PhaseFOV", "Thickness")]
    return Protocol(
        matrix=(
            round(points * factor),
            int(value("sKSpace.lPhaseEncodingLines")),
            int(value("sKSpace.lPartitions")),
        ),
        centres=(int(head["CenterLin"][0]), int(head["CenterPar"][0])) if samples else (None, None),
        oversampling=factor,
        integrated=value("sPat.ucRefScanMode") == _INTEGRATED,
        field_of_view_mm=(sides[0] * factor, sides[1], sides[2]),
        cartesian=value("sKSpace.ucTrajectory") in (0, _CARTESIAN),
    )


def read_twix(path: Path, file: BinaryIO) -> tuple[Readouts, Protocol]:
    """The last measurement, with the noise readouts of the adjustments before it."""
    check_holds(path, 8, path.stat().st_size)
    multi = bool(helpers.idea_version_check(file)[0])
    spans = _measurements(path, file, multi)
    walks = [_walk(path, file, *span, multi) for span in spans]
    places = [place for walk in walks for place in walk[1]]
    kind = np.dtype(mdh_def.Scan_header if multi else mdh_def.VB17_header)
    head = np.frombuffer(b"".join(header for walk in walks for header in walk[2]), kind)
    if len(spans) > 1:
        notify(
            f"reading the last of the {len(spans)} measurements in {path}, and the others' noise"
        )

    def flagged(*flags: str) -> np.ndarray:
        return head["EvalInfoMask"] & np.uint64(_bits(*flags)) != 0

    kspace = ~flagged(*_NOT_KSPACE) & (np.arange(len(head)) >= len(head) - len(walks[-1][1]))
    calibration = kspace & flagged("PATREFSCAN", "PATREFANDIMASCAN")
    image = kspace & (flagged("PATREFANDIMASCAN") | ~calibration)
    samples, coils = head["SamplesInScan"].astype(int), head["UsedChannels"].astype(int)
    lead, gap = _framing(multi)

    def fetch(chosen: np.ndarray) -> list[np.ndarray]:
        readouts = []
        for at in chosen:
            file.seek(places[at] + lead)
            raw = file.read(coils[at] * (gap + 8 * samples[at]))
            readouts.append(np.frombuffer(raw, "<c8").reshape(coils[at], -1)[:, gap // 8 :])
        return readouts

    counter = head["Counter"]
    free = np.stack([counter[name] for name in _FREE_COUNTERS], axis=1)
    readouts = Readouts(
        image=image,
        calibration=calibration,
        noise=flagged("NOISEADJSCAN"),
        reversed=flagged("REFLECT"),
        line=counter["Lin"].astype(int),
        partition=counter["Par"].astype(int),
        samples=samples,
        coils=coils,
        echo_sample=head["CenterCol"].astype(int),
        counters={
            "frame": np.unique(free, axis=0, return_inverse=True)[1].ravel(),
            **{name: counter[field].astype(int) for name, field in _COUNTERS.items()},
        },
        fetch=fetch,
    )
    return readouts, _protocol(walks[-1][0], head[image if image.any() else calibration])
