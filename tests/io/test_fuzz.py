"""Damaged files give `InputError` or a result, and nothing else."""

import gzip
import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from samples import FROZEN, characters, etl_bytes, etl_grey_bytes, gnt_bytes, idx_bytes
from test_image_files import WRITERS

import vision_gm as vg
from vision_gm.io.characters.samples import read_samples
from vision_gm.io.graphs.qaplib import read_qap
from vision_gm.io.graphs.read import read_graph
from vision_gm.io.images.read import as_image
from vision_gm.io.retina.landmarks import read_landmarks

pytestmark = pytest.mark.filterwarnings("ignore")

IMAGES, NAMES = characters(1)
places = st.integers(0, 300) | st.integers(0, 100_000)
damages = st.tuples(
    st.lists(st.tuples(places, st.integers(0, 255)), max_size=4), st.none() | places
)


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
    "qap": (read_qap, b"2\n0 1\n1 0\n\n0 3\n3 0\n"),
    "landmarks": (read_landmarks, b'a;b;c;d\n1,5;2;3;4\n"5";6;7;8\n'),
    "pairs": (vg.find_pairs, b'id,fixed,moving\n1,"a.png",b.png\n'),
    "transform": (vg.load_transform, (FROZEN / "transform-1.json").read_bytes()),
    "classifier": (vg.GraphMatchingClassifier.load, (FROZEN / "classifier-2.npz").read_bytes()),
}


def read_or_refuse(read, path, content):
    path.write_bytes(content)
    try:
        assert read(path) is not None
    except vg.InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("kind", FILES)
@given(damage=damages)
def test_data_files(tmp_path, kind, damage):
    read, content = FILES[kind]
    read_or_refuse(read, tmp_path / kind, damaged(content, damage))


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=15)
@given(damage=damages)
def test_images(tmp_path, kind, damage):
    WRITERS[kind][0](tmp_path / "whole")
    read_or_refuse(as_image, tmp_path / "image", damaged((tmp_path / "whole").read_bytes(), damage))


@settings(max_examples=80)
@given(st.sampled_from([1, 2]), st.integers(0, 11), damages)
def test_classifier_damaged_behind_its_checksums(tmp_path, version, place, damage):
    buffer, path = io.BytesIO(), FROZEN / f"classifier-{version}.npz"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(buffer, "w") as new:
        member = old.namelist()[place % len(old.namelist())]
        for name in old.namelist():
            new.writestr(
                name, damaged(old.read(name), damage) if name == member else old.read(name)
            )
    read_or_refuse(predictions, tmp_path / "model", buffer.getvalue())


@given(arrays(np.uint8, array_shapes(min_dims=2, max_dims=3, max_side=40)))
def test_any_array_is_scored_or_refused(pixels):
    with suppress(vg.InputError):
        assert 0 <= vg.pairwise_scores([pixels], IMAGES[:1])[0, 0] < np.inf
    with suppress(vg.InputError):
        assert vg.vessel_mask(pixels).shape == pixels.shape[:2]
