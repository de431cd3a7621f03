"""Writers of the smallest files that the makers' formats allow, each `(path, frames [frame, y, x])`."""

import struct

import h5py
import numpy as np
import scipy.io
import zarr


def stk(path, frames):
    """The directory, then the pixels, then MetaMorph's tags: a plane every 50 ms."""
    count, height, width = frames.shape
    start = 8 + 2 + 12 * 11 + 4
    end = start + frames.nbytes
    tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: start, 277: 1, 278: height}
    entries = [(code, 4, 1, value) for code, value in (tags | {279: frames[0].nbytes}).items()]
    entries += [(33628, 4, 1, end + 24 * count), (33629, 5, count, end)]
    directory = struct.pack("<H", 11) + b"".join(struct.pack("<HHII", *entry) for entry in entries) + bytes(4)
    planes = np.array([[0, 1, 2459000, 50 * index, 2459000, 0] for index in range(count)], "<u4")
    path.write_bytes(b"II*\0\x08\0\0\0" + directory + frames.tobytes() + planes.tobytes() + bytes(8))


def _spe_header(frames, version, footer_at=0):
    header = bytearray(4100)
    count, height, width = frames.shape
    fields = [
        ("<f", 10, 0.02),
        ("<H", 42, width),
        ("<h", 108, 3),
        ("<H", 656, height),
        ("<Q", 678, footer_at),
    ]
    for kind, at, value in [*fields, ("<i", 1446, count), ("<f", 1992, version)]:
        struct.pack_into(kind, header, at, value)
    struct.pack_into("<7H", header, 1510, 1, 81, 80 + 2 * width, 2, 33, 32 + 2 * height, 2)
    return bytes(header)


def winview(path, frames):
    """Binned twofold, from the sensor's column 80 and row 32."""
    path.write_bytes(_spe_header(frames, 2.5) + frames.tobytes())


def lightfield(path, frames):
    """The same area, with a time stamp after each frame."""
    data = b"".join(frame.tobytes() + struct.pack("<q", 50_000 * at) for at, frame in enumerate(frames))
    height, width = frames.shape[1:]
    area = f'x="80" y="32" width="{2 * width}" height="{2 * height}" xBinning="2" yBinning="2"'
    footer = (
        '<SpeFormat xmlns="http://www.princetoninstruments.com/spe/2009"><MetaFormat><MetaBlock>'
        '<TimeStamp event="ExposureStarted" resolution="1000000"/></MetaBlock></MetaFormat>'
        f"<Calibrations><SensorMapping {area}/></Calibrations>"
        "<Adc><EMGain>30</EMGain><Quality>ElectronMultiplied</Quality></Adc></SpeFormat>"
    )
    path.write_bytes(_spe_header(frames, 3, 4100 + len(data)) + data + footer.encode())


def lif(path, frames):
    """A stack that goes down in steps of 0.25 µm, on pixels of 100 nm."""
    count, height, width = frames.shape
    axes = [(1, width, 1e-7, 2), (2, height, 1e-7, 2 * width), (3, count, -2.5e-7, frames[0].nbytes)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" Unit="m" '
        f'Length="{step_m * (size - 1)}" BytesInc="{stride}" BitInc="0"/>'
        for axis, size, step_m, stride in axes
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="b"><Data><Image>'
        '<ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" '
        'Max="1" NameOfMeasuredQuantity="" Unit="" LUTName="" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
        f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{frames.nbytes}" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, frames.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(header + block + frames.tobytes())


def czi(path, frames):
    """A time series, with its directory last."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    blocks, entries = b"", b""
    for time, frame in enumerate(frames):
        axes = [(b"X", 0, frame.shape[1]), (b"Y", 0, frame.shape[0]), (b"T", time, 1)]
        entry = struct.pack("<2siqiiB5xi", b"DV", 1, 544 + len(blocks), 0, 0, 0, len(axes))
        entry += b"".join(struct.pack("<4siifi", axis, start, size, 0, size) for axis, start, size in axes)
        entries += entry
        sizes = struct.pack("<iiq", 0, 0, frame.nbytes)
        blocks += segment(b"ZISRAWSUBBLOCK", sizes + entry.ljust(240, b"\0") + frame.tobytes())
    header = segment(b"ZISRAWFILE", struct.pack("<i48xq", 1, 544 + len(blocks)).ljust(512, b"\0"))
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(frames)) + entries)
    path.write_bytes(header + blocks + directory)


def hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/frames", data=frames, chunks=(5, 4, 9), compression="gzip")
        file["run/times"], file["dark"] = np.arange(len(frames)), frames[0]


def mat5(path, frames):
    scipy.io.savemat(path, {"stack": frames.transpose(1, 2, 0), "gain": 3.0})


def mat7(path, frames):
    scipy.io.savemat(path, {"stack": frames.transpose(1, 2, 0)}, do_compression=True)


def mat73(path, frames):
    import hdf5storage

    hdf5storage.savemat(str(path), {"stack": frames.transpose(1, 2, 0)}, truncate_existing=True)


def spool(folder, frames, per_file):
    """Without its .sifx. Rows, frames and the last file are padded."""
    count, height, width = frames.shape
    padded = np.pad(frames, [(0, -count % per_file), (0, 0), (0, 3)])
    stored = np.pad(padded.reshape(len(padded), -1), [(0, 0), (0, 20)])
    (folder / "acquisitionmetadata.ini").write_text(
        f"[data]\nAOIHeight = {height}\nAOIWidth = {width}\nAOIStride = {padded[0, 0].nbytes}\n"
        f"PixelEncoding = Mono16\nImageSizeBytes = {stored[0].nbytes}\n"
        f"[multiimage]\nImagesPerFile = {per_file}\n",
        encoding="utf-8-sig",
    )
    for number, part in enumerate(stored.reshape(-1, per_file * stored.shape[1])):
        (folder / f"{f'{number:010}'[::-1]}spool.dat").write_bytes(part.tobytes())


def ome_zarr(folder, frames, zarr_format, written=None):
    """Two channels, 50 ms a pair, on pixels of 110 nm."""
    data = frames.reshape(-1, 2, *frames.shape[1:])
    axes = [
        {"name": "t", "unit": "millisecond"},
        {"name": "c"},
        *({"name": a, "unit": "micrometer"} for a in "yx"),
    ]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [50, 1, 0.11, 0.11]}]}
    described = {
        "multiscales": [{"axes": axes, "datasets": [level]}],
        "omero": {"channels": [{"label": "red"}, {"label": "green"}]},
    }
    attributes = {"ome": described} if zarr_format == 3 else described
    group = zarr.create_group(folder, zarr_format=zarr_format, attributes=attributes)
    array = group.create_array("0", shape=data.shape, dtype=data.dtype, chunks=(2, 1, 4, 9))
    array[:written] = data[:written]
