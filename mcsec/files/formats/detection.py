"""Choosing a file's reader by its first bytes, since its suffix may be wrong.

To add a format, write a `Reader` and give it a line in `_SIGNATURES`. A format that is known but
not read gets a message that says what the file is, and how to get channels from it.
"""

import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from mcsec.errors import InputError
from mcsec.files.address import Address
from mcsec.files.array import Catalog, library_errors
from mcsec.files.formats.hdf5 import hdf5_catalog, open_hdf5, read_netcdf, using
from mcsec.files.formats.matlab import read_mat, read_mat_hdf5
from mcsec.files.formats.npy import read_npy, read_npz
from mcsec.files.formats.octave import is_octave, octave_catalog, read_octave_text
from mcsec.files.formats.tabular import read_delimited, read_parquet, read_spreadsheet
from mcsec.files.text.decoding import is_text, unreadable

Reader = Callable[[Address, ExitStack], Catalog]
"""A function that lists a file's variables, or at least those that the address may mean.
It leaves on the stack whatever must stay open to read them."""

_HEAD_BYTES = 4096
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE_TEXT = rb"(?:\xef\xbb\xbf)?(?:(?:[#%][^\r\n]*)?[\r\n])*?[#%] name: [^\r\n]*\s+[#%] type: "
_SIGNATURES: dict[bytes, Reader] = {
    rb"\x93NUMPY": read_npy,
    rb"MATLAB 7.3 MAT": read_mat_hdf5,
    rb"MATLAB 5.0 MAT|.{124}(?:\0\x01IM|\x01\0MI)": read_mat,
    rb"CDF[\x01\x02\x05]": read_netcdf,
    rb"PAR1[\x15\x16]": read_parquet,
    _OCTAVE_TEXT: read_octave_text,
}
# MATLAB's version 4 has no signature, but starts with a type below 5000, two lengths and a flag.
_MAT_4 = rb"(?:.[\0-\x13]\0\0.{8}[\0\x01]\0\0\0|\0\0[\0-\x13]..{8}\0\0\0[\0\x01])"

_SAVE = "save them with np.save"
_SIGMF = (
    "the file is part of a SigMF recording, which holds raw samples and not channels. "
    f"Estimate the channels from the samples, and {_SAVE}."
)
_CAPTURE = (
    "the file is a capture tool's own log ({}). Extract the channels with that tool's parser, or "
    f"with CSIKit, and {_SAVE}."
)
# The signatures of formats that aren't read, each with the way from it to channels.
_NOT_READ = {
    rb"\x80[\x02-\x05]": (
        "the file is a pickle, which is never loaded because it can run code. "
        "Save the channels with np.save."
    ),
    rb"Octave-1-": "the file is in Octave's binary format. Save it with `save -v7`.",
    rb"\x1f\x8b": "the file is compressed with gzip. Unpack it first.",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": (
        "the file is compressed. Unpack it first."
    ),
    rb"version https://git-lfs": "the file is only a Git LFS pointer. Run `git lfs pull`.",
    rb"(?i)\s*<(?:!doctype )?html": (
        "the file is a web page, as a failed download leaves. Download the raw file."
    ),
    rb"\xd0\xcf\x11\xe0": (
        "the file is an old .xls spreadsheet, or one with a password. Save it as .xlsx or CSV."
    ),
    rb"\x0e\x03\x13\x01": "the file is HDF4. Convert it to HDF5, as with h4toh5.",
    rb"ARROW1|FEA1": "the file is Arrow or Feather. Save the table as Parquet or CSV.",
    rb'.{4}\0{4}\{"': f"the file is safetensors. Load the channels from it, and {_SAVE}.",
    rb'\s*\{.*"core:(?:datatype|version|sample_start)"': _SIGMF,
    rb'\s*(?:\[\s*)?\{\s*"': f"the file is JSON. Load the channels from it, and {_SAVE}.",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}\x4d\x3c\x2b\x1a": (
        _CAPTURE.format("a packet capture, as from Nexmon")
    ),
    rb"[\0-\x08].[\xbb\xc1]": _CAPTURE.format("as from the Intel 5300 CSI Tool"),
    rb"(?:.*\n)?CSI_DATA,": _CAPTURE.format("ESP32"),
    rb"RIFF.{4}WAVE": (
        f"the file is a WAV recording of raw samples. Estimate the channels, and {_SAVE}."
    ),
}
_RAW_SUFFIXES = r"\.(?:iq|raw|cfile|complex|[cfs]{1,2}[ui]?(?:8|16|32|64)|32fc)"
_OWN_SUFFIXES = r"\.(?:np[yz]|mat|nc4?|h5|hdf5|xlsx|parquet)"


def reader_for(path: Path) -> Reader:
    """Return the reader for a file, or raise InputError with the reason that there is none."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            if not head:
                raise InputError("the file is empty. Copy or save it again.")
            for signature, reader in _SIGNATURES.items():
                if re.match(signature, head, re.S):
                    return reader
            if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                return _reader_for_archive(file)
            if head.startswith(_HDF5):
                return _read_any_hdf5
            if path.suffix.lower() == ".mat" and re.match(_MAT_4, head, re.S):
                return read_mat
            if _has_hdf5_after_user_block(file):
                return _read_any_hdf5
    except OSError as error:
        raise unreadable(path, error) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"this can't be the name of a file: {error}.") from error
    if reason := _why_not_read(path, head):
        raise InputError(reason)
    if not is_text(head):
        raise InputError(_unknown_binary(path))
    return read_delimited


def _reader_for_archive(file: IO[bytes]) -> Reader:
    with library_errors(), zipfile.ZipFile(file) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return read_spreadsheet
    if not names or any(name.endswith(".npy") for name in names):
        return read_npz
    raise InputError(_other_archive(names))


def _has_hdf5_after_user_block(file: IO[bytes]) -> bool:
    """Whether HDF5's signature follows a header, whose size must be a power of 2."""
    if not file.seekable():
        return False
    for power in range(9, 25):
        file.seek(2**power)
        if file.read(len(_HDF5)) == _HDF5:
            return True
    return False


def _read_any_hdf5(address: Address, stack: ExitStack) -> Catalog:
    """Read an HDF5 file as what it really is: netCDF-4, Octave's `-hdf5`, or plain HDF5."""
    if address.path.suffix.lower() in (".nc", ".nc4"):
        return read_netcdf(address, stack)
    with using("h5py") as h5py:
        file = open_hdf5(h5py, address, stack)
        if is_octave(file):
            return octave_catalog(file)
        if "_NCProperties" not in file.attrs:
            return hdf5_catalog(h5py, file, address.variable)
        file.close()
    return read_netcdf(address, stack)


def _why_not_read(path: Path, head: bytes) -> str | None:
    """Say what the file is and how to convert it, if it is of a known kind that isn't read."""
    suffix = path.suffix.lower()
    if suffix in (".sigmf", ".sigmf-data", ".sigmf-meta"):
        return _SIGMF
    if re.fullmatch(_RAW_SUFFIXES, suffix):  # Samples can start with any signature, by chance.
        return None
    return next((why for start, why in _NOT_READ.items() if re.match(start, head, re.S)), None)


def _unknown_binary(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix == ".csi":
        return _CAPTURE.format("as from PicoScenes")
    if path.with_suffix(".sigmf-meta").exists():
        return _SIGMF
    misnamed = f"isn't really {suffix}: it " if re.fullmatch(_OWN_SUFFIXES, suffix) else ""
    return (
        f"the file {misnamed}is binary, with no header that gives a type and a shape, like raw "
        "samples or a capture tool's own log. If it holds channels, convert it: "
        'np.save("h.npy", np.fromfile(FILE, np.complex64).reshape(-1, antennas)), with your type. '
        "From samples, estimate the channels first; for a log, use the tool's own parser."
    )


def _other_archive(names: list[str]) -> str:
    if any(name.endswith("data.pkl") for name in names):
        return (
            "the file is from torch.save, and its pickle is never loaded because it can run code. "
            "Save tensor.numpy() with np.save."
        )
    if "content.xml" in names or "xl/workbook.bin" in names:
        return "the file is a spreadsheet of another kind than .xlsx. Save it as .xlsx or CSV."
    return "the file is a zip archive with no NumPy arrays. Unpack it first."
