"""Whole files are read. Damaged ones give `InputError` or a result, and nothing else."""

import gzip
import io
import zipfile

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from samples import FROZEN, characters, etl_bytes, etl_grey_bytes, gnt_bytes, idx_bytes
from test_image_files import WRITERS
from test_stack_files import numbered, write_video

import vision_gm as vg
from vision_gm.io.characters.samples import read_samples
from vision_gm.io.graphs.graph_files import read_graph
from vision_gm.io.graphs.qaplib import read_qap
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.images.stacks import Stack
from vision_gm.io.retina.landmarks import read_landmarks

pytestmark = pytest.mark.filterwarnings("ignore")

IMAGES, NAMES = characters(1)
places = st.integers(0, 300) | st.integers(0, 100_000)
damages = st.tuples(
    st.lists(st.tuples(places, st.integers(0, 255)), max_size=4), st.none() | places
)
UNHARMED = [], None


def damaged(content, damage):
    changed = bytearray(content)
    for place, byte in damage[0]:
        changed[place % len(changed)] = byte
    return bytes(changed[: damage[1]])


def npy_bytes():
    np.save(buffer := io.BytesIO(), np.eye(4))
    return buffer.getvalue()


def npz_bytes():
    np.savez(buffer := io.BytesIO(), images=np.ones((2, 5, 5), "u1"), labels=["a", "b"])
    return buffer.getvalue()


def zip_bytes():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("set/a.gnt", gnt_bytes([IMAGES[0][:4, :4]], NAMES[:1]))
    return buffer.getvalue()


def predictions(path):
    return vg.GraphMatchingClassifier.load(path).predict(IMAGES[:1])


def samples(path):
    return list(read_samples([path]))


FILES = {
    "gnt": (samples, gnt_bytes(IMAGES, NAMES)),
    "etl": (samples, etl_bytes(IMAGES, NAMES, 576)),
    "idx": (samples, idx_bytes(np.ones((3, 4, 4)))),
    "gzip": (samples, gzip.compress(idx_bytes(np.ones((3, 4, 4))), mtime=0)),
    "grey etl": (samples, etl_grey_bytes([np.ones((127, 128), "u1")], NAMES[:1], 60)),
    "npz": (samples, npz_bytes()),
    "zip": (samples, zip_bytes()),
    "pixels": (samples, b"label" + b",p" * 25 + (b"\n7" + b",0" * 25) * 3),
    "names": (read_graph, b',from,to,w\n0,"a b",c,1\n1,c,d,2\n'),
    "attributes": (read_graph, b"a b {'weight': 2}\nb c {}\nc 1 {}\n"),
    "labelled": (read_graph, b",a,b\na,0,1\nb,1,0\n"),
    "dense mtx": (read_graph, b"%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n"),
    "npy": (read_graph, npy_bytes()),
    "mtx": (read_graph, b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n3 1 2\n"),
    "edges": (read_graph, b"0 1 0.5\n1 2 3\n2 3 1\n3 0 1\n"),
    "pajek": (read_graph, b'*Vertices 3 1\n1 "a b"\n*Arcs :1 "r"\n1 2 5 [1]\n*Matrix\n1 0\n'),
    "gml": (read_graph, b'graph [ node [ id 0 label "a" ] edge [ source 0 target 0 weight 2 ] ]'),
    "graphml": (
        read_graph,
        b'<?xml version="1.0" encoding="cp1251"?><graphml><key id="w" attr.type="int"><default>2'
        b'</default></key><graph><node id="a"/><edge source="a" target="a"><data key="w">3</data>'
        b"</edge></graph></graphml>",
    ),
    "gexf": (
        read_graph,
        b'<gexf><graph><attributes class="edge"><attribute id="0" title="n" type="float"/>'
        b'</attributes><nodes><node id="a"/></nodes><edges><edge source="a" target="a"><attvalues>'
        b'<attvalue for="0" value="1"/></attvalues></edge></edges></graph></gexf>',
    ),
    "qap": (read_qap, b"2\n0 1\n1 0\n\n0 3\n3 0\n"),
    "landmarks": (read_landmarks, b'a;b;c;d\n1,5;2;3;4\n"5";6;7;8\n'),
    "pairs": (vg.find_pairs, b'id,fixed,moving\n1,"a.png",b.png\n'),
    "transform": (vg.load_transform, (FROZEN / "transform-1.json").read_bytes()),
    "classifier": (vg.GraphMatchingClassifier.load, (FROZEN / "classifier-2.npz").read_bytes()),
}


def read_or_refuse(read, path, content, whole):
    """Only a file that differs from the whole one may be refused."""
    path.write_bytes(content)
    try:
        read(path)
    except vg.InputError as error:
        assert content != whole, error
        assert path.name in str(error)


@pytest.mark.parametrize("kind", FILES)
@example(damage=([(30215, 0)], None))  # a zip with a file of no name
@example(damage=UNHARMED)
@given(damage=damages)
def test_data_files(tmp_path, kind, damage):
    read, content = FILES[kind]
    read_or_refuse(read, tmp_path / kind, damaged(content, damage), content)


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=15)
@example(damage=([(34, 0)], None))  # a TIFF without its bits a sample
@example(damage=([(128, 2)], None))  # a JPEG 2000 with a subsampled channel
@example(damage=UNHARMED)
@given(damage=damages)
def test_images(tmp_path, kind, damage):
    WRITERS[kind][0](tmp_path / "whole")
    content = (tmp_path / "whole").read_bytes()
    read_or_refuse(as_image, tmp_path / "image", damaged(content, damage), content)


STACKS = {
    "hyperstack": lambda path: tifffile.imwrite(path, numbered(3, 2, 2), imagej=True),
    "one block": lambda path: tifffile.imwrite(path, numbered(3, 2), imagej=True, truncate=True),
    "ome": lambda path: tifffile.imwrite(path, numbered(5, 2), ome=True),
    "avi": lambda path: write_video(path, "avi", "mpeg4"),
    "matroska": lambda path: write_video(path, "matroska", "ffv1"),
    "mpegts": lambda path: write_video(path, "mpegts", "mpeg2video"),
}


@pytest.mark.parametrize("kind", STACKS)
@settings(max_examples=15)
@example(damage=UNHARMED)
@given(damage=damages)
def test_stacks(tmp_path, kind, damage):
    STACKS[kind](tmp_path / "whole")
    content = (tmp_path / "whole").read_bytes()
    changed = damaged(content, damage)
    read_or_refuse(
        lambda path: Stack(path).calibrated_first_frame(), tmp_path / "stack", changed, content
    )


def repacked(version, place, damage):
    buffer, path = io.BytesIO(), FROZEN / f"classifier-{version}.npz"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(buffer, "w") as new:
        member = old.namelist()[place % len(old.namelist())]
        for name in old.namelist():
            content = damaged(old.read(name), damage if name == member else UNHARMED)
            new.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


@settings(max_examples=80)
@example(1, 0, UNHARMED)
@example(2, 0, UNHARMED)
@given(st.sampled_from([1, 2]), st.integers(0, 11), damages)
def test_classifier_damaged_behind_its_checksums(tmp_path, version, place, damage):
    content, whole = (repacked(version, place, harm) for harm in (damage, UNHARMED))
    read_or_refuse(predictions, tmp_path / "model", content, whole)


def test_a_reader_that_refuses_everything_is_caught(tmp_path):
    def refuse(path):
        raise vg.InputError(f"{path} is damaged")

    with pytest.raises(AssertionError):
        read_or_refuse(refuse, tmp_path / "file", b"whole", b"whole")


pictures = arrays(
    np.uint8, st.tuples(st.integers(1, 40), st.integers(1, 40), st.sampled_from([1, 3]))
)


@given(pictures)
def test_any_picture_has_a_vessel_mask(pixels):
    assert vg.vessel_mask(pixels).shape == pixels.shape[:2]


@given(pictures)
def test_any_picture_is_scored_or_blank_and_under_a_character_is_scored(pixels):
    try:
        assert 0 <= vg.pairwise_scores([pixels], IMAGES[:1])[0, 0] < np.inf
    except vg.InputError as error:
        assert "blank" in str(error)
    faint = cv2.resize(pixels[..., 0], IMAGES[2].shape) // 16
    assert vg.pairwise_scores([cv2.subtract(IMAGES[2], faint)], IMAGES).argmin() in (2, 3)


@given(arrays(np.uint8, array_shapes(min_dims=3, max_dims=4, min_side=5, max_side=9)))
def test_an_array_that_is_no_picture_is_refused_by_its_shape(pixels):
    with pytest.raises(vg.InputError, match="shape"):
        vg.vessel_mask(pixels)
