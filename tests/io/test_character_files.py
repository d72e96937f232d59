"""The same characters, in each form that data sets come in, are read as the same samples."""

import gzip
import zipfile

import cv2
import numpy as np
import pandas as pd
import pytest
from samples import characters, etl_grey_bytes, gnt_bytes, idx_bytes, save

import vision_gm as vg
from vision_gm.io.characters.records import Reading
from vision_gm.io.characters.samples import read_samples
from vision_gm.io.images.read import as_image

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")

DRAWN, NAMES = characters(2)
IMAGES = np.array([255 - cv2.resize(image, (28, 28), interpolation=3) for image in DRAWN])
CLASSES, CODES = np.unique(NAMES, return_inverse=True)
FLAT = pd.DataFrame(IMAGES.reshape(len(IMAGES), -1))


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)


def zipped(folder, files):
    with zipfile.ZipFile(folder / "set.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


def pictures(top):
    encoded = (cv2.imencode(".png", image)[1].tobytes() for image in IMAGES)
    return {f"{top}{NAMES[k]}/{k}.png": content for k, content in enumerate(encoded)}


def emnist(folder):
    mapping = "".join(f"{k} {ord(name)} 97\n" for k, name in enumerate(CLASSES))
    files = {"images-idx3-ubyte": IMAGES.swapaxes(1, 2), "labels-idx1-ubyte": CODES}
    for end in ("", ".gz"):
        put(folder, {f"emnist-letters-train-{k}{end}": idx_bytes(v) for k, v in files.items()})
    put(folder, {"emnist-letters-mapping.txt": mapping.encode()})


def kmnist(folder):
    np.savez_compressed(folder / "k-test-imgs.npz", IMAGES)
    np.savez_compressed(folder / "k-test-labels.npz", CODES)
    rows = "".join(f"{k},U+{ord(name):X},{name}\n" for k, name in enumerate(CLASSES))
    put(folder, {"k_classmap.csv": f"index,codepoint,char\n{rows}".encode()})


def numpy_pair(folder):
    np.save(folder / "X_train.npy", FLAT)
    np.save(folder / "y_train.npy", NAMES)


def with_label(place):
    table = FLAT.copy()
    table.insert(place, "label", NAMES)
    return table


GNT = gnt_bytes(IMAGES, NAMES)
WRITERS = {
    "emnist": emnist,
    "kmnist": kmnist,
    "npy": numpy_pair,
    "npz": lambda f: np.savez(f / "a.npz", images=IMAGES, labels=NAMES, writers=CODES),
    "keras": lambda f: np.savez(f / "a.npz", x_test=0 * IMAGES, x_train=IMAGES, y_train=NAMES),
    "csv": lambda f: with_label(0).to_csv(f / "a.csv", index=False),
    "csv, numbered": lambda f: with_label(784).to_csv(f / "a.csv.gz", sep=";"),
    "csv, bare": lambda f: with_label(784).to_csv(f / "a.csv", index=False, header=False),
    "nested": lambda f: put(f, {"HWDB/trn/1001-c.gnt": GNT, "HWDB/readme.txt": b"words"}),
    "zip": lambda f: zipped(f, {"HWDB/1001-c.gnt": GNT, "__MACOSX/HWDB/._1001-c.gnt": b"x"}),
    "zip, unpacked too": lambda f: [zipped(f, {"a.gnt": GNT}), put(f, {"set/a.gnt": GNT})],
    "zip of pictures": lambda f: zipped(f, pictures("set/images/")),
    "pictures and their zip": lambda f: [zipped(f, pictures("set/")), put(f, pictures("set/"))],
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_form_gives_the_same_samples(tmp_path, kind):
    WRITERS[kind](tmp_path)
    found = sorted((s.label, as_image(s.image).tolist()) for s in read_samples([tmp_path]))
    assert found == sorted(zip(NAMES, IMAGES.tolist(), strict=True))


@pytest.mark.parametrize("place", [0, 784])
def test_a_numbered_label_is_found_at_either_end(tmp_path, place):
    np.savetxt(tmp_path / "a.csv", np.insert(FLAT, place, CODES, axis=1), "%d", ",")
    assert [s.label for s in read_samples([tmp_path / "a.csv"])] == list(map(str, CODES))


@pytest.mark.parametrize(
    ("name", "start"), [("ETL8G_01", 60), ("ETL9G_01", 64), ("a", 60), ("b", 64)]
)
def test_etl_in_grey(tmp_path, name, start):
    images = [cv2.resize(image, (128, 127)) // 17 | 1 for image in IMAGES]
    put(tmp_path, {name: etl_grey_bytes(images, NAMES, start)})
    found = list(read_samples([tmp_path / name]))
    assert [s.label for s in found] == NAMES.tolist()
    assert all((s.image == 17 * image).all() for s, image in zip(found, images, strict=True))


def test_a_file_of_two_sets_gives_the_one_for_the_job(tmp_path):
    np.savez(tmp_path / "a.npz", x_train=IMAGES, y_train=CODES, x_test=IMAGES[:3], y_test=CODES[:3])
    assert len(list(read_samples([tmp_path / "a.npz"], Reading(part="test")))) == 3


def test_files_that_are_not_read_are_named(tmp_path):
    np.savez(tmp_path / "pickled.npz", images=np.array([None]))
    put(tmp_path, {"RAR": b"Rar!\x1a\x07\0", "MATLAB": b"MATLAB 5.0 MAT-file"})
    for name in ("pickled.npz", "RAR", "MATLAB"):
        with pytest.raises(vg.InputError, match=f"{name} .*{name.split('.')[0]}") as refusal:
            list(read_samples([tmp_path / name]))
        assert "damaged" not in str(refusal.value)


def test_data_frames_and_flat_rows(tmp_path):
    paths = pd.DataFrame({"file": [save(tmp_path / f"{k}.png", i) for k, i in enumerate(IMAGES)]})
    expected = vg.pairwise_scores(IMAGES)
    for images in (FLAT, FLAT.to_numpy(), FLAT.to_numpy().tolist(), paths, paths["file"]):
        assert vg.pairwise_scores(images) == pytest.approx(expected, abs=0.02)
    with pytest.raises(vg.InputError, match="785 columns"):
        vg.pairwise_scores(with_label(0))
    with pytest.raises(vg.InputError, match="put one image in a list"):
        vg.pairwise_scores(cv2.resize(DRAWN[0], (64, 64)))


def test_whole_labels_that_numpy_wrote_as_floats(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.column_stack([CODES + 9, FLAT]), delimiter=",")
    assert [s.label for s in read_samples([tmp_path / "a.csv"])] == [str(k + 9) for k in CODES]


def test_r_gives_no_name_to_its_row_names(tmp_path):
    frame = FLAT.add_prefix("V").assign(label=CODES)
    frame.to_csv(tmp_path / "a.csv", index_label=False)
    samples = list(read_samples([tmp_path / "a.csv"]))
    assert [s.label for s in samples] == list(map(str, CODES))
    assert (samples[0].image == IMAGES[0]).all()


@pytest.mark.parametrize("name", ["pixel{2}", "{0}x{1}"])
def test_columns_sorted_as_text_are_the_same_image(name):
    frame = FLAT.set_axis([name.format(*divmod(k, 28), k) for k in range(784)], axis=1)[:2]
    assert not vg.pairwise_scores(frame, frame[sorted(frame.columns)]).diagonal().any()
