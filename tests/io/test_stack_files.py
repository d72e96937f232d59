"""Recordings are read as their files mean them, and written back with what measurement needs."""

import os
import warnings
from fractions import Fraction

import av
import numpy as np
import pydicom
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from test_image_files import write_dicom

import vision_gm as vg
from vision_gm.io.images import tiff_writer
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.images.stacks import Stack

RAMP = np.arange(256, dtype="u2") * np.array([[257], [100], [0]], "u2")


def numbered(*shape, dtype="u2"):
    """Planes of 16 x 24, each filled with its own number."""
    return (np.arange(np.prod(shape)).reshape(*shape, 1, 1) + np.zeros((16, 24))).astype(dtype)


def corners(path, parts=()):
    """For each frame its first pixel's values, or None if it is damaged."""
    frames = Stack(path, parts)
    return [None if isinstance(f, Exception) else f.pixels[0, 0].tolist() for f in frames]


def rewritten(path):
    stack, output = Stack(path), path.with_name("out.tif")
    frames = [frame.pixels for frame in stack]
    tiff_writer.write_tiff(output, iter(frames), len(frames), stack.calibrated_first_frame())
    return tifffile.TiffFile(output)


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TZCYX", {"imagej": True}),
        ("TZCYX", {"imagej": True, "truncate": True}),
        ("TZCYX", {"imagej": True, "compression": "zlib"}),
        ("TZYX", {"imagej": True}),
        ("ZYX", {"imagej": True}),
        ("TCYX", {"truncate": True}),
        ("CZTYX", {"ome": True}),
        ("ZTYX", {"ome": True}),
    ],
)
def test_time_depth_and_channel_keep_their_axes(tmp_path, axes, options):
    stack = numbered(*(5, 2, 6)[: len(axes) - 2])
    tifffile.imwrite(tmp_path / "in.tif", stack, metadata={"axes": axes}, **options)
    order = sorted(axes, key="TZCYX".index)
    with rewritten(tmp_path / "in.tif") as found:
        assert found.series[0].axes == "".join(order)
        assert np.array_equal(found.asarray(), stack.transpose([*map(axes.index, order)]))


def test_a_second_axis_without_a_name_holds_channels(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", numbered(3, 2), photometric="minisblack")
    np.save(tmp_path / "in.npy", numbered(3, 2))
    for name in ("in.tif", "in.npy"):
        assert corners(tmp_path / name) == [[0, 1], [2, 3], [4, 5]]


@settings(max_examples=25)
@given(st.sampled_from(["?", "i1", "u2", ">i2", "u4", "i8", "u8", "f2", "f8"]), st.integers(1, 5))
def test_any_numbers_in_any_channels_are_written_back(tmp_path_factory, dtype, channels):
    stack = np.moveaxis(numbered(2, channels, dtype=dtype), 1, -1).repeat(2, axis=1)
    np.save(path := tmp_path_factory.mktemp("types") / "in.npy", stack)
    with rewritten(path) as found:
        assert np.array_equal(found.asarray(), np.moveaxis(stack, -1, 1).squeeze())
        assert not found.pages[0].extrasamples


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_imagejs_calibration_and_table_are_kept_and_its_texts_are_not(tmp_path, dtype):
    stated = {"axes": "TZYX", "unit": "microns", "spacing": 2.5, "finterval": 40, "tunit": "ms"}
    texts = {"Info": "Jane Roe", "Labels": ["Jane Roe"] * 6, "patient": "Jane Roe"}
    tifffile.imwrite(
        tmp_path / "in.tif",
        numbered(3, 2, dtype=dtype),
        imagej=True,
        resolution=(4, 2),
        colormap=RAMP,
        metadata=stated | texts,
    )
    with rewritten(tmp_path / "in.tif") as found:
        kept = [found.imagej_metadata[name] for name in ("unit", "spacing", "finterval", "tunit")]
        assert (kept, found.pages[0].resolution) == (["um", 2.5, 40, "ms"], (4, 2))
        assert np.array_equal(found.pages[0].colormap, RAMP)
        assert np.array_equal(found.asarray(), numbered(3, 2))
    content = (tmp_path / "out.tif").read_bytes()
    assert not any("Roe".encode(code) in content for code in ("ascii", "utf-16-le"))
    assert np.allclose(Stack(tmp_path / "in.tif").times(), [0, 0.04, 0.08])


def test_each_channel_keeps_its_table(tmp_path):
    tables = [(RAMP >> 8).astype("u1"), (RAMP[::-1] >> 8).astype("u1")]
    stated = {"axes": "TCYX", "LUTs": tables, "Ranges": (0, 9, 1, 8), "mode": "composite"}
    tifffile.imwrite(tmp_path / "in.tif", numbered(3, 2), imagej=True, metadata=stated)
    with rewritten(tmp_path / "in.tif") as found:
        assert np.array_equal(found.imagej_metadata["LUTs"], tables)
        assert tuple(found.imagej_metadata["Ranges"]) == (0, 9, 1, 8)


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_omes_calibration_is_kept(tmp_path, dtype):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm"}
    stated = sizes | {"axes": "TYX", "TimeIncrement": 0.2, "Name": "Jane Roe"}
    tifffile.imwrite(tmp_path / "in.tif", numbered(5, dtype=dtype), ome=True, metadata=stated)
    rewritten(tmp_path / "in.tif").close()
    found = Stack(tmp_path / "out.tif").first.calibration
    assert (found.pixel_size, found.unit, found.interval) == ((0.5, 0.25), "µm", 0.2)
    assert b"Roe" not in (tmp_path / "out.tif").read_bytes()


@pytest.mark.parametrize("dtype", ["u1", "u4"])
def test_a_stack_beyond_the_classic_size_is_whole(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(tiff_writer, "_MAX_CLASSIC_BYTES", 1000)
    np.save(tmp_path / "in.npy", numbered(5, dtype=dtype))
    with rewritten(tmp_path / "in.npy") as found:
        assert found.is_bigtiff or len(found.pages) == 1
    assert corners(tmp_path / "out.tif") == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"imagej": True, "metadata": {"axes": "TYX"}, "truncate": True},
        {"metadata": None, "compression": "zlib"},
        {"metadata": None},
        {},
        {"ome": True, "compression": "zlib"},
    ],
)
@pytest.mark.parametrize("share", [0.4, 0.61])
def test_a_cut_stack_gives_the_frames_that_it_has(tmp_path, options, share):
    stack = np.random.default_rng(0).integers(0, 60_000, (20, 40, 48), "u2")
    tifffile.imwrite(path := tmp_path / "in.tif", stack, **options)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.warns(UserWarning, match="truncated.*its first .* frames are used"):
        found = corners(path)
    assert found == stack[: len(found), 0, 0].tolist()
    assert len(found) >= int(20 * share) - 1 or options == {"metadata": None}


def test_a_damaged_page_and_a_cut_part_leave_the_others_their_numbers(tmp_path):
    parts = [tmp_path / f"part {k}.tif" for k in (9, 10)]
    tifffile.imwrite(parts[0], numbered(5), imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(parts[1], numbered(5), compression="zlib")
    with tifffile.TiffFile(parts[0]) as first, tifffile.TiffFile(parts[1]) as second:
        end, damaged = first.pages[3].dataoffsets[0] + 9, second.pages[2].dataoffsets[0]
    os.truncate(parts[0], end)
    with parts[1].open("r+b") as file:
        file.seek(damaged)
        file.write(b"\xff" * 6)
    with pytest.warns(UserWarning, match="one recording|truncated"):
        assert Stack.in_folder(tmp_path).parts == parts
        assert corners(tmp_path, parts) == [0, 1, 2, None, None, 0, 1, None, 3, 4]


def test_a_dicom_cine_keeps_its_sizes_and_what_is_left_of_its_frames(tmp_path):
    write_dicom(path := tmp_path / "cine.dcm", numbered(1)[0], "MONOCHROME2")
    dataset = pydicom.dcmread(path)
    dataset.NumberOfFrames, dataset.PixelData = 6, numbered(6).tobytes()
    dataset.PixelSpacing, dataset.FrameTime, dataset.PatientName = [0.5, 0.25], 40, "Roe^Jane"
    dataset.save_as(path)
    os.truncate(path, path.stat().st_size - 1000)
    with pytest.warns(UserWarning, match="its first 4 frames"), rewritten(path) as found:
        assert (found.pages[0].resolution, found.imagej_metadata["finterval"]) == ((4, 2), 0.04)
        assert np.array_equal(found.asarray(), numbered(4))
    assert b"Roe" not in (tmp_path / "out.tif").read_bytes()


def test_photographs_with_thumbnails_are_no_recording(tmp_path):
    for name in ("a.tif", "b.tif"):
        with tifffile.TiffWriter(tmp_path / name) as file:
            file.write(numbered(1)[0])
            file.write(numbered(1)[0, ::2, ::2])
    assert Stack.in_folder(tmp_path) is None


def write_video(path, container, codec, form="yuv420p", times=range(12), **options):
    """Frame k is a smooth ramp that begins at 10 k, or at 2,570 k in 16 bits."""
    with path.open("wb") as file, av.open(file, "w", format=container) as video:
        stream = video.add_stream(codec, 25, {"qmax": "2"} | options)
        stream.width, stream.height, stream.pix_fmt = 64, 48, form
        for k, time in enumerate(times):
            grey = 10 * k + np.add.outer(np.arange(48), np.arange(64))
            if form == "gray16le":
                frame = av.VideoFrame.from_ndarray((257 * grey).astype("u2"), form)
            else:
                frame = av.VideoFrame.from_ndarray(np.dstack([grey] * 3).astype("u1"), "rgb24")
            frame.pts, frame.time_base = time, Fraction(1, 25)
            video.mux(stream.encode(frame))
        video.mux(stream.encode())
    return path


VIDEOS = [
    ("avi", "mpeg4"),
    ("mp4", "libx264"),
    ("matroska", "ffv1"),
    ("mpegts", "libx264"),
    ("flv", "flv"),
    ("mpeg", "mpeg2video"),
    ("asf", "wmv2"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("container", "codec"), VIDEOS)
def test_a_whole_video_is_read_without_a_word_under_any_name(tmp_path, container, codec):
    path = write_video(tmp_path / "video", container, codec)
    path = path.rename(tmp_path / "-ti:me %03d")
    assert np.allclose(corners(path), 10 * np.arange(12), atol=5)
    assert Stack(path).calibrated_first_frame().calibration.interval == pytest.approx(0.04)
    with pytest.raises(vg.InputError, match="a video; give it to vision-gm series"):
        as_image(path)


def test_a_name_in_a_legacy_code_page(tmp_path):
    path = write_video(tmp_path / "video", "avi", "mpeg4")
    try:
        path = path.rename(tmp_path / os.fsdecode(b"gr\xf6\xdfe.avi"))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode")
    assert len(corners(path)) == 12


def test_sixteen_bits_are_kept(tmp_path):
    path = write_video(tmp_path / "deep.mkv", "matroska", "ffv1", "gray16le")
    assert corners(path) == [2570 * k for k in range(12)]


def test_frames_that_come_unevenly_get_no_interval(tmp_path):
    stack = Stack(write_video(tmp_path / "a.mkv", "matroska", "ffv1", times=[0, 1, 2, 7, 8]))
    with pytest.warns(UserWarning, match="unevenly"):
        assert stack.calibrated_first_frame().calibration.interval is None
    assert np.allclose(stack.times(), [0, 0.04, 0.08, 0.28, 0.32])


@pytest.mark.parametrize(
    ("codec", "form", "lost"), [("mjpeg", "yuvj420p", [5]), ("mpeg4", "yuv420p", [5, 6, 7])]
)
def test_a_bad_frame_keeps_its_number_as_do_those_that_build_on_it(tmp_path, codec, form, lost):
    path = write_video(tmp_path / "a.avi", "avi", codec, form, g="4", sc_threshold="1000000000")
    with av.open(str(path)) as video:
        packet = [(each.pos, each.size) for each in video.demux(video=0)][5]
    with path.open("r+b") as file:
        file.seek(packet[0])
        file.write(b"\x55" * packet[1])
    with warnings.catch_warnings(action="error"):
        found = corners(path)
    assert [k for k, value in enumerate(found) if value is None] == lost
    assert found[-1] == pytest.approx(110, abs=5)


@pytest.mark.parametrize("container", ["avi", "matroska"])
def test_a_cut_video_says_so(tmp_path, container):
    path = write_video(tmp_path / "a", container, "rawvideo" if container == "avi" else "ffv1")
    os.truncate(path, int(0.8 * path.stat().st_size))
    with pytest.warns(UserWarning, match="cut short"):
        assert 5 < len(corners(path)) < 12


@pytest.mark.parametrize(("size", "interval"), [(2, 0.5), (1, 1.0)])
def test_files_of_unlike_calibration_are_not_one_recording(tmp_path, size, interval):
    for name, (own_size, own_interval) in {"a.tif": (1, 0.5), "b.tif": (size, interval)}.items():
        stated = {"axes": "TYX", "finterval": own_interval, "unit": "um"}
        options = {"imagej": True, "resolution": (own_size, own_size), "metadata": stated}
        tifffile.imwrite(tmp_path / name, numbered(2), **options)
    with pytest.raises(vg.InputError, match="b.tif has another pixel size or frame interval"):
        corners(tmp_path, sorted(tmp_path.iterdir()))


def test_files_whose_frames_have_times_must_still_agree_in_pixel_size(tmp_path):
    for size in (1, 2):
        stated = {"axes": "TYX", "PhysicalSizeX": size, "Plane": {"DeltaT": [0, 1]}}
        tifffile.imwrite(tmp_path / f"{size}.ome.tif", numbered(2), metadata=stated)
    with pytest.raises(vg.InputError, match="2.ome.tif has another pixel size"):
        corners(tmp_path, sorted(tmp_path.iterdir()))


@pytest.mark.parametrize("names", [("t_9", "t_10"), ("001", "002"), ("run", "run_1")])
def test_numbered_stacks_are_one_recording(tmp_path, names):
    for k, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", numbered(2) + 2 * k)
    assert [frame.pixels[0, 0] for frame in Stack.in_folder(tmp_path)] == [0, 1, 2, 3]


@pytest.mark.parametrize("names", [("before", "after"), ("left_1", "right_2"), ("10uM", "50uM")])
def test_other_stacks_are_not_joined(tmp_path, names):
    for name in names:
        tifffile.imwrite(tmp_path / f"{name}.tif", numbered(2))
    with pytest.raises(vg.InputError, match="no numbered sequence"):
        Stack.in_folder(tmp_path)


@pytest.mark.parametrize("container", ["avi", "mp4"])
def test_h264_frames_have_their_times_in_order(tmp_path, container):
    stack = Stack(write_video(tmp_path / f"v.{container}", container, "libx264"))
    steps = np.diff([frame.time for frame in stack])
    assert steps == pytest.approx([stack.calibrated_first_frame().calibration.interval] * 11)


@pytest.mark.parametrize(
    ("degrees", "mirror", "shown"),
    [(0, True, np.fliplr), (90, False, np.rot90), (180, False, lambda x: x[::-1, ::-1])],
)
def test_a_video_is_turned_and_mirrored_as_a_player_shows_it(tmp_path, degrees, mirror, shown):
    picture = np.arange(16 * 24).reshape(16, 24).astype("u1")
    with av.open(str(tmp_path / "v.mov"), "w") as video:
        stream = video.add_stream("png", 10, width=24, height=16, pix_fmt="gray")
        stream.set_display_rotation(degrees, hflip=mirror)
        stream.codec_context.sample_aspect_ratio = Fraction(2)
        video.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")) + stream.encode())
    first = Stack(tmp_path / "v.mov").first
    assert np.array_equal(first.pixels, shown(picture))
    assert first.calibration.pixel_size == ((1, 2) if degrees == 90 else (2, 1))


def test_a_dicom_s_time_vector_and_pixel_measures_are_read(tmp_path):
    write_dicom(path := tmp_path / "cine.dcm", numbered(3), "MONOCHROME2")
    dataset, shared, measures = pydicom.dcmread(path), pydicom.Dataset(), pydicom.Dataset()
    measures.PixelSpacing, shared.PixelMeasuresSequence = [0.02, 0.01], [measures]
    dataset.SharedFunctionalGroupsSequence, dataset.FrameTimeVector = [shared], [0, 40, 40]
    dataset.save_as(path)
    calibration = Stack(path).calibrated_first_frame().calibration
    assert (calibration.pixel_size, calibration.unit) == ((0.01, 0.02), "mm")
    assert calibration.interval_seconds == pytest.approx(0.04)


@pytest.mark.filterwarnings("ignore:.*come unevenly")
@pytest.mark.parametrize(("times", "interval"), [([5, 205, 405], 0.2), ([5, 105, 905], None)])
def test_the_times_of_an_ome_tiff_s_planes_are_kept(tmp_path, times, interval):
    stated = {"axes": "TYX", "Plane": {"DeltaT": times, "DeltaTUnit": ["ms"] * 3}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", numbered(3), metadata=stated)
    assert np.allclose(Stack(path).times(), (np.array(times) - 5) / 1000)
    with rewritten(path) as file:
        assert file.imagej_metadata.get("finterval") == pytest.approx(interval)


@pytest.mark.parametrize("axes", ["TYX", "CYX"])
def test_an_ome_tiff_of_several_stacks_is_refused(tmp_path, axes):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for _ in range(2):
            file.write(numbered(2), metadata={"axes": axes})
    with pytest.raises(vg.InputError, match="holds 2 stacks"):
        corners(path)
