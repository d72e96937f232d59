"""Reading and writing images, stacks and videos.

image_reader.py    reads an image from a path or an array, choosing a decoder by the content
stacks.py          reads the frames of a recording, from one file or several
documents.py       reads the pages of a scanned TIFF or PDF
image_writer.py    writes PNG, JPEG, GIF and .npy files
tiff_writer.py     writes calibrated TIFF stacks

The readers call these decoders:

pillow_formats.py  JPEG, PNG, BMP, GIF, PPM, WebP, AVIF and HEIC
rare_jpeg.py       12-bit and lossless JPEG, JPEG-LS and JPEG 2000
dicom.py           DICOM
video_reader.py    videos
tiff_reader.py     the pixels of a TIFF
tiff_layout.py     which page of a TIFF holds which time, depth and channel
metadata.py        units, and the calibration in TIFF's tags and ImageJ's and OME's descriptions
"""
