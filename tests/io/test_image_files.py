import struct
import zlib

import cv2
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image, ImageOps
from pydicom import uid
from samples import mean_distance, save

import vision_gm as vg
from vision_gm.io.images import as_image, as_preview, encode_image

RGB = cv2.resize(np.random.default_rng(0).integers(40, 220, (4, 5, 3), np.uint8), (50, 41))
DEEP = RGB.astype(np.uint16) * 256 + 77


def write_dicom(path, pixels, photometric, jpeg=False):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.PatientName = uid.SecondaryCaptureImageStorage, "Secret^Name"
    dataset.set_pixel_data(pixels, photometric, 8 * pixels.itemsize)
    if jpeg:
        dataset.PixelData = pydicom.encaps.encapsulate([encode_image(pixels, ".jpg")])
        dataset.file_meta.TransferSyntaxUID = uid.JPEGBaseline8Bit
        dataset.PhotometricInterpretation = "YBR_FULL_422"
    dataset.save_as(path, enforce_file_format=True)


def pillow(mode, kind, **options):
    return lambda path: Image.fromarray(RGB).convert(mode).save(path, kind, **options)


WRITERS = {
    "progressive": (pillow("RGB", "JPEG", progressive=True, quality=95), RGB, 4),
    "cmyk": (pillow("CMYK", "JPEG", quality=95), RGB, 4),
    "cmyk tiff": (pillow("CMYK", "TIFF"), RGB, 0),
    "palette": (lambda p: Image.fromarray(RGB).quantize().save(p, "PNG"), RGB, 4),
    "alpha": (pillow("RGBA", "PNG"), RGB, 0),
    "png16": (lambda p: p.write_bytes(encode_image(DEEP, ".png")), DEEP, 0),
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
    "dicom jpeg": (lambda p: write_dicom(p, RGB, "RGB", jpeg=True), RGB, 5),
}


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
