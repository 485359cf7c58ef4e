"""Write nested dicts in each binary format. A tuple is (values, attributes)."""

import io
import struct

import h5py
import numpy as np
import xarray as xr
from nptdms import ChannelObject, GroupObject, TdmsWriter
from scipy.io import savemat, wavfile


def _fill(group, content, is_matlab):
    for name, value in content.items():
        if isinstance(value, dict):
            _fill(group.create_group(name), value, is_matlab)
        elif is_matlab and isinstance(value, str):
            group[name] = np.array([list(map(ord, value))], np.uint16).T
            group[name].attrs["MATLAB_class"] = b"char"
        else:
            values, attrs = value if isinstance(value, tuple) else (value, {})
            group[name] = np.atleast_2d(values) if is_matlab else values
            group[name].attrs.update(attrs)


def hdf5(content):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        _fill(file, content, False)
    return stream.getvalue()


def mat73(content):
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        _fill(file, content, True)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + stream.getvalue()[128:]


def mat(content, **options):
    savemat(stream := io.BytesIO(), content, **options)
    return stream.getvalue()


def matlab_object(name):
    """The element that MATLAB saves for a string, a table or a datetime."""

    def element(kind, data):
        return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)

    texts = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
    handle = element(6, struct.pack("<2I", 13, 0)) + element(5, struct.pack("<2i", 6, 1))
    handle += element(1, b"") + element(6, bytes(24))
    return element(14, element(6, struct.pack("<2I", 17, 0)) + texts + element(14, handle))


def npz(content):
    np.savez_compressed(stream := io.BytesIO(), **content)
    return stream.getvalue()


def netcdf(content, engine="h5netcdf", **attrs):
    pairs = {k: v if isinstance(v, tuple) else (v, {}) for k, v in content.items()}
    dataset = xr.Dataset({k: ("time", *pair) for k, pair in pairs.items()}, attrs=attrs)
    return bytes(dataset.to_netcdf(engine=engine))


def tdms(content, **properties):
    pairs = {k: v if isinstance(v, tuple) else (v, {}) for k, v in content.items()}
    channels = [ChannelObject("run", name, *pair) for name, pair in pairs.items()]
    with TdmsWriter(stream := io.BytesIO()) as writer:
        writer.write_segment([GroupObject("run", properties), *channels])
    return stream.getvalue()


def tdms_segments(pieces, properties):
    with TdmsWriter(stream := io.BytesIO()) as writer:
        for piece, own in zip(pieces, properties, strict=True):
            writer.write_segment([ChannelObject("run", "u", piece, own)])
    return stream.getvalue()


def xlsx(**sheets):
    """A sheet named "hidden" is hidden."""
    import xlsxwriter

    options = {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}
    with xlsxwriter.Workbook(stream := io.BytesIO(), options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if name == "hidden":
                sheet.hide()
            for k, row in enumerate(rows):
                sheet.write_row(k, 0, row)
    return stream.getvalue()


def wav(*channels):
    wavfile.write(stream := io.BytesIO(), 1000, np.column_stack(channels))
    return stream.getvalue()
