"""Small writers of the microscopes' formats, from their published layouts."""

import json
import struct

import imagecodecs
import numpy as np
import tifffile


def numbered(frames=3, slices=4, channels=2, side=130):
    """A TZCYX stack in which each pixel's digits are its frame, slice and channel."""
    numbers = np.tensordot([100, 10, 1], np.indices((frames, slices, channels)) + 1, 1)
    return np.broadcast_to(numbers[..., None, None], (*numbers.shape, side, side)).astype("<u2")


def write_lif(path, planes, frames, side, pixel_um=0.1, interval_s=2.0):
    """`planes` has the pixels of some frames. The others are holes in the file."""
    size = 2 * side * side
    axes = [(1, side, (side - 1) * pixel_um / 1e6, "m", 2)]
    axes += [(2, side, (side - 1) * pixel_um / 1e6, "m", 2 * side)]
    axes += [(4, frames, (frames - 1) * interval_s, "s", size)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{count}" Origin="0" '
        f'Length="{length}" Unit="{unit}" BitInc="0" BytesInc="{step}"/>'
        for axis, count, length, unit, step in axes
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="file"><Data><Experiment/></Data>'
        '<Children><Element Name="movie"><Data><Image><ImageDescription><Channels>'
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" '
        'Min="0" Max="65535" Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
        f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{frames * size}" MemoryBlockID="M1"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    with path.open("wb") as stream:
        stream.write(struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)))
        stream.write(xml.encode("utf-16-le"))
        stream.write(struct.pack("<IIBQBI", 0x70, 18, 0x2A, frames * size, 0x2A, 2))
        stream.write("M1".encode("utf-16-le"))
        start = stream.tell()
        for frame, pixels in planes.items():
            stream.seek(start + frame * size)
            stream.write(pixels.astype("<u2").tobytes())
        stream.truncate(start + frames * size)
    return path


def packed(pixels, compression):
    """A CZI's block: plain, LZW, Zstandard, or that with a header and the low bytes first."""
    data = pixels.astype("<u2").tobytes()
    if compression == 6:
        return b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
    return {0: bytes, 2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}[compression](data)


def write_czi(path, blocks, side, pixel_um=0.1, compression=0):
    """`blocks` pairs each tile's start by axis with its pixels, or with None for a hole."""

    def segment(name, content, size=None):
        size = len(content) if size is None else size
        position = stream.tell()
        stream.write(struct.pack("<16sqq", name, size, size) + content)
        stream.seek(position + 32 + size)
        return position

    with path.open("wb") as stream:
        stream.seek(544)
        entries = []
        for start, pixels in blocks:
            axes = {"X": 0, "Y": 0} | start
            entry = struct.pack(
                "<2siqiiBB4si", b"DV", 1, stream.tell(), 0, compression, 0, 0, b"", len(axes)
            )
            for axis, at in axes.items():
                length = side if axis in "XY" else 1
                entry += struct.pack("<4siifi", axis.encode(), at, length, 0.0, length)
            data = b"" if pixels is None else packed(pixels, compression)
            size = len(data) or 2 * side * side
            head = (struct.pack("<iiq", 0, 0, size) + entry).ljust(256, b"\0")
            segment(b"ZISRAWSUBBLOCK", head + data, len(head) + size)
            entries.append(entry)
        sides = "".join(
            f'<Distance Id="{a}"><Value>{pixel_um / 1e6}</Value></Distance>' for a in "XY"
        )
        xml = f"<ImageDocument><Metadata><Scaling><Items>{sides}</Items></Scaling></Metadata>"
        xml = f"{xml}</ImageDocument>".encode()
        metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
        listed = struct.pack("<i124x", len(entries)) + b"".join(entries)
        directory = segment(b"ZISRAWDIRECTORY", listed)
        stream.seek(0)
        header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, directory, metadata, 0, 0)
        segment(b"ZISRAWFILE", header, 512)
    return path


def write_zarr(path, shape, axes, steps, version=2):
    """An empty OME-Zarr in µm and seconds, with one chunk a plane. It gives the array to fill."""
    import zarr

    kinds = {"t": ("time", "second"), "c": ("channel", None)}
    listed = [(axis, *kinds.get(axis, ("space", "micrometer"))) for axis in axes]
    image = {
        "axes": [{"name": a, "type": kind} | ({"unit": u} if u else {}) for a, kind, u in listed],
        "datasets": [
            {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": steps}]}
        ],
    }
    stated = {"multiscales": [image]}
    group = zarr.create_group(
        path, zarr_format=version, attributes={"ome": stated} if version == 3 else stated
    )
    chunks = (*[1] * (len(shape) - 2), *shape[-2:])
    return group.create_array("0", shape=shape, chunks=chunks, dtype="u2")


def write_micromanager(path, planes, pixel_um=0.1):
    """`planes` holds the pixels and milliseconds of each channel, slice, frame and position."""
    summary = json.dumps({"MicroManagerVersion": "2.0", "Frames": 9, "Interval_ms": 1}).encode()
    with tifffile.TiffWriter(path, shaped=False) as writer:
        writer.filehandle.write(bytes(32) + summary + bytes(len(summary) % 2))
        for pixels, elapsed in planes.values():
            tags = json.dumps({"ElapsedTime-ms": elapsed, "PixelSizeUm": pixel_um})
            writer.write(pixels, extratags=[(51123, "s", 0, tags, False)])
    with tifffile.TiffFile(path) as file:
        offsets = [page.offset for page in file.pages]
    with path.open("r+b") as stream:
        end = stream.seek(0, 2)
        stream.write(struct.pack("<II", 3453623, len(planes)))
        for place, offset in zip(planes, offsets, strict=True):
            stream.write(struct.pack("<5I", *place, offset))
        stream.seek(8)
        stream.write(struct.pack("<8I", 54773648, end, 0, 0, 0, 0, 2355492, len(summary)))
    return path
