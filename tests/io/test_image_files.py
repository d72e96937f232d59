import gzip
import struct
import zlib
from functools import partial

import cv2
import imagecodecs as codecs
import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
from PIL import Image, ImageOps
from pydicom import uid
from samples import mean_distance, save

import vision_gm as vg
from vision_gm.io.images.image_reader import as_image, as_preview
from vision_gm.io.images.image_writer import encode_png

RGB = cv2.resize(np.random.default_rng(0).integers(40, 220, (4, 5, 3), np.uint8), (50, 41))
DEEP = RGB.astype(np.uint16) * 256 + 77
GREY, PLANES = DEEP[..., 0] >> 4, RGB.transpose(2, 0, 1)
LOSSLESS = partial(codecs.jpeg8_encode, lossless=True)
TWELVE = partial(codecs.jpeg8_encode, bitspersample=12, level=98)
SQUARE = np.array([[0, 0], [40, 0], [0, 40], [40, 40]])


def write_dicom(path, pixels, photometric, syntax=None, codec=None, bits=None, preamble=True):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.PatientName = uid.SecondaryCaptureImageStorage, "Secret^Name"
    dataset.set_pixel_data(pixels, photometric.replace("_422", ""), bits or 8 * pixels.itemsize)
    if syntax:
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(codec(pixels))])
        dataset.file_meta.TransferSyntaxUID, dataset.PhotometricInterpretation = syntax, photometric
    if not preamble:
        del dataset.file_meta
    dataset.save_as(path, enforce_file_format=preamble, implicit_vr=None if preamble else True)


def dicom(pixels, *arguments, **options):
    return lambda path: write_dicom(path, pixels, *arguments, **options)


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


def packed_tiff(pixels, bits, photometric):
    def write(path):
        rows = (pixels[..., None] >> np.arange(bits)[::-1] & 1).reshape(len(pixels), -1)
        tifffile.imwrite(path, np.packbits(rows, axis=1), photometric=photometric, metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            file.pages[0].tags["ImageWidth"].overwrite(pixels.shape[1])
            file.pages[0].tags["BitsPerSample"].overwrite(bits)

    return write


def heic(path):
    pillow_heif.from_pillow(Image.fromarray(RGB)).save(path, quality=95)


def pillow(mode, kind, **options):
    return lambda path: Image.fromarray(RGB).convert(mode).save(path, kind, **options)


WRITERS = {
    "progressive": (pillow("RGB", "JPEG", progressive=True, quality=95), RGB, 4),
    "cmyk": (pillow("CMYK", "JPEG", quality=95), RGB, 4),
    "cmyk tiff": (pillow("CMYK", "TIFF"), RGB, 0),
    "palette": (lambda p: Image.fromarray(RGB).quantize().save(p, "PNG"), RGB, 4),
    "alpha": (pillow("RGBA", "PNG"), RGB, 0),
    "png16": (lambda p: p.write_bytes(encode_png(DEEP)), DEEP, 0),
    "grey16": (lambda p: Image.fromarray(DEEP[..., 0]).save(p, "PNG"), DEEP[..., 0], 0),
    "lzw": (pillow("RGB", "TIFF", compression="tiff_lzw"), RGB, 0),
    "tiff16": (lambda p: tifffile.imwrite(p, DEEP), DEEP, 0),
    "float": (
        lambda p: tifffile.imwrite(p, RGB / np.float32(255), photometric="rgb"),
        RGB / np.float32(255),
        0,
    ),
    "pages": (lambda p: tifffile.imwrite(p, np.array([RGB, 0 * RGB])), RGB, 0),
    "bmp": (pillow("RGB", "BMP"), RGB, 0),
    "gif": (pillow("RGB", "GIF"), RGB, 4),
    "ppm": (pillow("RGB", "PPM"), RGB, 0),
    "ppm16": (lambda p: p.write_bytes(b"P6 50 41 65535\n" + DEEP.astype(">u2").tobytes()), DEEP, 0),
    "webp": (pillow("RGB", "WEBP", lossless=True), RGB, 0),
    "monochrome1": (lambda p: write_dicom(p, ~DEEP[..., 0], "MONOCHROME1"), DEEP[..., 0], 0),
    "ybr": (
        lambda p: write_dicom(p, np.array(Image.fromarray(RGB).convert("YCbCr")), "YBR_FULL"),
        RGB,
        2,
    ),
    "dicom jpeg": (dicom(RGB, "YBR_FULL_422", uid.JPEGBaseline8Bit, codecs.jpeg8_encode), RGB, 5),
    "dicom lossless": (dicom(RGB, "RGB", uid.JPEGLosslessSV1, LOSSLESS), RGB, 0),
    "dicom lossless 16": (
        dicom(GREY, "MONOCHROME2", uid.JPEGLosslessSV1, codecs.ljpeg_encode),
        GREY,
        0,
    ),
    "dicom 12 bits": (dicom(GREY, "MONOCHROME2", uid.JPEGExtended12Bit, TWELVE, 12), GREY, 3),
    "dicom 12, colour": (
        dicom(DEEP >> 4, "YBR_FULL_422", uid.JPEGExtended12Bit, TWELVE, 12),
        DEEP >> 4,
        70,
    ),
    "dicom jpeg-ls": (dicom(RGB, "RGB", uid.JPEGLSLossless, codecs.jpegls_encode), RGB, 0),
    "dicom jpeg 2000": (dicom(DEEP, "RGB", uid.JPEG2000Lossless, codecs.jpeg2k_encode), DEEP, 0),
    "dicom, no preamble": (dicom(RGB, "RGB", preamble=False), RGB, 0),
    "jpeg 12 bits": (lambda p: p.write_bytes(TWELVE(GREY)), GREY, 3),
    "jpeg 2000": (pillow("RGB", "JPEG2000"), RGB, 0),
    "avif": (pillow("RGB", "AVIF", quality=95), RGB, 4),
    "heic": (heic, RGB, 4),
    "gzipped": (lambda p: p.write_bytes(gzip.compress(encode_png(RGB))), RGB, 0),
    "imagej": (tiff(PLANES, imagej=True, metadata={"axes": "CYX"}), RGB, 0),
    "ome": (
        tiff(np.array([PLANES] * 2).swapaxes(0, 1), ome=True, metadata={"axes": "CZYX"}),
        RGB,
        0,
    ),
    "planar": (tiff(PLANES, photometric="rgb", planarconfig="separate"), RGB, 0),
    "4 bits": (packed_tiff(15 - RGB[..., 0] // 16, 4, "miniswhite"), RGB[..., 0] // 16 * 17, 0),
    "12 bits": (packed_tiff(GREY, 12, "minisblack"), GREY, 0),
    "32 bits": (tiff(GREY * np.uint32(99_999)), GREY * np.uint32(99_999), 0),
}


@pytest.mark.filterwarnings("ignore:.*only the first")
@pytest.mark.parametrize("kind", WRITERS)
def test_formats_are_known_by_content_and_truncation_is_named(kind, tmp_path):
    (write, expected, tolerance), path = WRITERS[kind], tmp_path / "眼 底.JPG"
    write(path)
    pixels = as_image(path)
    assert pixels.dtype == expected.dtype
    assert np.abs(pixels[..., : expected.shape[-1]].astype(float) - expected).mean() <= tolerance
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 5])
    with pytest.raises(vg.InputError, match="眼 底.JPG.*truncated"):
        as_image(path)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation_gives_the_upright_frame_at_any_reduction(orientation, tmp_path):
    spot = np.zeros((203, 301), np.uint8)
    spot[40:72, 96:128] = 255
    exif = Image.Exif()
    exif[274] = orientation
    path = save(tmp_path / "a.jpg", spot, exif=exif, quality=98)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(path)))
    assert (as_image(path) == upright).all()
    preview = as_preview(path, short_side=50)
    centre = (
        np.argwhere(preview.pixels > 127).mean(axis=0)[::-1] * preview.reduction + preview.offset
    )
    assert preview.reduction == 4
    assert centre == pytest.approx(np.argwhere(upright > 127).mean(axis=0)[::-1])


def test_missing_empty_and_huge_images_are_refused(tmp_path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 13_000, 13_000, 8, 2, 0, 0, 0)
    chunk = struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))
    (tmp_path / "limit").write_bytes(b"\x89PNG\r\n\x1a\n" + chunk + b"\0\0\0\0IDAT")
    (tmp_path / "empty").touch()
    for cause in ("missing", "empty", "limit"):
        with pytest.raises(vg.InputError, match=f"{cause} is .*{cause}"):
            vg.vessel_mask(tmp_path / cause)


def test_white_surround_and_twelve_bits_in_dicom(pair, tmp_path, run):
    fixed, moving, landmarks = pair
    white = np.where(fixed.max(axis=2, keepdims=True) < 25, np.uint8(255), fixed)
    write_dicom(tmp_path / "b.dcm", moving[..., 1] * np.uint16(16), "MONOCHROME2")
    out = tmp_path / "out"
    assert run("register", save(tmp_path / "a.png", white), tmp_path / "b.dcm", "-o", out)[0] == 0
    assert (
        mean_distance(vg.load_transform(out / "transform.json")(landmarks[:, 2:]), landmarks[:, :2])
        < 0.4
    )
    assert as_image(out / "warped.png").dtype == np.uint16
    assert not any(b"Secret" in path.read_bytes() for path in out.iterdir())


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF"])
def test_an_opened_image_is_turned_as_its_file_is(tmp_path, kind):
    exif = Image.Exif()
    exif[274] = 6
    path = save(tmp_path / "a", RGB, format=kind, exif=exif)
    assert as_image(Image.open(path)).shape == as_image(path).shape == (50, 41, 3)


def test_a_deep_png_is_turned(tmp_path):
    exif, content = Image.Exif(), encode_png(DEEP)
    exif[274] = 8
    chunk = b"eXIf" + exif.tobytes()[6:]
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a").write_bytes(content[:33] + chunk + content[33:])
    assert (as_image(tmp_path / "a") == np.rot90(DEEP)).all()


@pytest.mark.parametrize("count", [2, 4, 7])
def test_warping_keeps_every_channel(tmp_path, count):
    channels = np.array([GREY + k for k in range(count)])
    tifffile.imwrite(tmp_path / "a.tif", channels, imagej=True, metadata={"axes": "CYX"})
    warped = vg.fit_spline(SQUARE, SQUARE).warp(tmp_path / "a.tif")
    assert (warped == np.moveaxis(channels, 0, 2)).all()


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "BMP", "GIF"])
def test_a_palette_mask_keeps_its_indices(tmp_path, kind):
    mask = Image.fromarray(labels := RGB[..., 0] // 64)
    mask.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 128, 0])
    mask.save(tmp_path / "a", kind)
    for image in (mask, tmp_path / "a"):
        assert (vg.fit_spline(SQUARE, SQUARE + 0.3).warp(image) == labels).all()


@pytest.mark.parametrize(
    ("head", "kind"), [(b"%PDF-1.7", "PDF"), (b"CMDb\0", "Heidelberg"), (b"<html>", "web page")]
)
def test_a_whole_file_of_another_kind_is_not_called_damaged(tmp_path, head, kind):
    (tmp_path / "a.png").write_bytes(head)
    with pytest.raises(vg.InputError, match=f"a.png is a {kind}"):
        as_image(tmp_path / "a.png")
