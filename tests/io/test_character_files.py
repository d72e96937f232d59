"""The same characters, in each form that data sets come in, are read as the same samples."""

import gzip
import string
import zipfile
import zlib

import cv2
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from samples import characters, etl_grey_bytes, gnt_bytes, idx_bytes, save

import vision_gm as vg
from vision_gm.io.characters.data_files import SampleOptions
from vision_gm.io.characters.label_table import read_grid_labels
from vision_gm.io.characters.samples import read_samples
from vision_gm.io.images.image_reader import as_image
from vision_gm.workflows.characters.selection import Selection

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


def pages(path, images):
    path.parent.mkdir(exist_ok=True)
    first, *rest = map(Image.fromarray, images)
    first.save(path, save_all=True, append_images=rest)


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
    "npz beside its pictures": lambda f: [
        put(f, dict(list(pictures("").items())[:5])),
        np.savez(f / "a.npz", images=IMAGES[3:], labels=NAMES[3:]),
        np.save(f / "mean.npy", IMAGES[:1]),
    ],
    "a TIFF for each class": lambda f: [
        pages(f / name / "all.tif", IMAGES[name == NAMES]) for name in CLASSES
    ],
    "half unpacked": lambda f: [zipped(f, pictures("")), put(f, dict([*pictures("").items()][:3]))],
    "other content under one name": lambda f: put(
        f, {"a.gnt": gnt_bytes(IMAGES[:3], NAMES[:3]), "a.gnt.gz": gnt_bytes(IMAGES[3:], NAMES[3:])}
    ),
    "not EMNIST's name": lambda f: with_label(0).to_csv(f / "emnist-upright.csv", index=False),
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
    ("name", "start"), [("ETL8G_01", 60), ("ETL9G_01", 64), ("etl9/a", 60), ("ETL8G_b", 64)]
)
def test_etl_in_grey(tmp_path, name, start):
    images = [cv2.resize(image, (128, 127)) // 17 | 1 for image in IMAGES]
    put(tmp_path, {name: etl_grey_bytes(images, NAMES, start)})
    found = list(read_samples([tmp_path / name]))
    assert [s.label for s in found] == NAMES.tolist()
    assert all((s.image == 17 * image).all() for s, image in zip(found, images, strict=True))


def test_a_file_of_two_sets_gives_the_one_for_the_job(tmp_path):
    np.savez(tmp_path / "a.npz", x_train=IMAGES, y_train=CODES, x_test=IMAGES[:3], y_test=CODES[:3])
    assert len(list(read_samples([tmp_path / "a.npz"], SampleOptions(part="test")))) == 3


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


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame[["label"]].to_csv(path, header=False, sep="\t"),
        lambda frame, path: frame.to_csv(path, sep=";", encoding="utf-16"),
        lambda frame, path: frame.iloc[:, ::-1].to_csv(path, sep=" ", index=False),
        lambda frame, path: frame["label"].rename(0).to_csv(path, index=False),
        lambda frame, path: frame["label"].rename("Zeichen").to_csv(path),
    ],
)
@pytest.mark.parametrize("labels", [NAMES, [f"{k:02}" for k in CODES], [f"big {k}" for k in NAMES]])
def test_labels_in_any_table(tmp_path, write, labels):
    np.save(tmp_path / "a.npy", IMAGES)
    write(pd.DataFrame({"label": labels, "writer": 3}), tmp_path / "t")
    found = read_samples([tmp_path / "a.npy"], SampleOptions(tmp_path / "t"))
    assert [sample.label for sample in found] == list(labels)


@pytest.mark.parametrize("header", ["", "Bild;Klasse\n", "file;label\n"])
@pytest.mark.parametrize("name", ["{}", "{}.png", "img/{}.PNG", "C:\\old\\img\\{}.png"])
def test_a_folder_s_labels_are_found_by_file_name(tmp_path, header, name):
    for k, image in enumerate(IMAGES):
        save(tmp_path / "img" / f"{k}.png", image)
    rows = [f"{name.format(k)};{CODES[k]}\n" for k in (5, 2, 7, 0, 1, 4, 3)]
    (tmp_path / "t.csv").write_text(header + "".join(rows))
    found = [sample.label for sample in read_samples([tmp_path], SampleOptions(tmp_path / "t.csv"))]
    assert found == [None if k == 6 else str(code) for k, code in enumerate(CODES)]


def test_a_row_that_may_be_two_images_is_refused(tmp_path):
    for folder in "ab":
        save(tmp_path / folder / "1.png", IMAGES[0])
    (tmp_path / "t.csv").write_text("file,label\n1.png,x\n")
    with pytest.raises(vg.InputError, match="may be"):
        list(read_samples([tmp_path], SampleOptions(tmp_path / "t.csv")))


def test_a_file_for_each_class_with_channels_first(tmp_path):
    for code, name in enumerate("xyzw"):
        np.save(tmp_path / f"{name}.npy", IMAGES[code == CODES, None].repeat(3, axis=1))
    found = [(sample.label, sample.image.shape) for sample in read_samples([tmp_path])]
    assert found == [(name, (28, 28, 3)) for name in "wwxxyyzz"]


def test_what_is_passed_over_is_named_and_so_is_a_lone_class(tmp_path, run):
    zipped(tmp_path, {"training.egg": b"EGGA"})
    put(tmp_path, {"more.7z": b"7z\xbc\xaf", "a.gnt": gnt_bytes(IMAGES[:2], NAMES[:2])})
    note = run("classify", "fit", tmp_path, "-o", tmp_path / "out" / "m")[2]
    assert all(words in note for words in ("training.egg", "more.7z", "of one class"))


def test_a_zip_s_unicode_names(tmp_path):
    member = zipfile.ZipInfo("__/1.png")
    field = b"\1" + zlib.crc32(b"__/1.png").to_bytes(4, "little") + "大/1.png".encode()
    member.extra = b"up" + len(field).to_bytes(2, "little") + field
    zipped(tmp_path, {member: cv2.imencode(".png", IMAGES[0])[1].tobytes()})
    assert [sample.label for sample in read_samples([tmp_path / "set.zip"])] == ["大"]


def labels_of(source, **how):
    return [sample.label for sample in read_samples([source], SampleOptions(**how))]


def test_a_zip_s_names_in_a_code_page_are_not_guessed(tmp_path):
    zipped(tmp_path, {"XX/1.png": cv2.imencode(".png", IMAGES[0])[1].tobytes()})
    path = tmp_path / "set.zip"
    path.write_bytes(path.read_bytes().replace(b"XX/", "大/".encode("gbk")))
    with pytest.raises(vg.InputError, match="--encoding"):
        labels_of(path)
    assert labels_of(path, encoding="gbk") == ["大"]


@given(
    st.permutations(range(8)),
    st.sampled_from(["id,label\n{0},{1}", "Label;ID\n{1};{0}", ",label\n{0},{1}", "\n{0}\t{1}"]),
    st.sampled_from([str, lambda k: k + 1, lambda k: f"img_{k:03}"]),
)
def test_a_table_of_labels_is_joined_by_its_ids(tmp_path, order, form, id_of):
    np.save(tmp_path / "a.npy", IMAGES)
    pages(tmp_path / "a.tif", IMAGES)
    header, row = form.split("\n")
    rows = [row.format(id_of(k), NAMES[k]) for k in order]
    (tmp_path / "t").write_text("\n".join([header, *rows]), "utf-8")
    for name in ("a.npy", "a.tif"):
        assert labels_of(tmp_path / name, labels=tmp_path / "t") == NAMES.tolist()


def test_other_ids_are_joined_to_the_data_s_own_or_refused(tmp_path):
    ids = [90, 17, 55, 3, 41, 72, 8, 26]
    table = pd.DataFrame({"id": ids, "label": NAMES})
    table[::-1].to_csv(tmp_path / "t", index=False)
    np.savez(tmp_path / "a.npz", images=IMAGES, ids=ids)
    FLAT.add_prefix("p").set_axis(pd.Index(ids, name="id")).to_csv(tmp_path / "a.csv")
    for name in ("a.npz", "a.csv"):
        assert labels_of(tmp_path / name, labels=tmp_path / "t") == NAMES.tolist()
    np.save(tmp_path / "a.npy", IMAGES)
    with pytest.raises(vg.InputError, match="cannot be joined"):
        labels_of(tmp_path / "a.npy", labels=tmp_path / "t")


@pytest.mark.parametrize("separator", ["\t", ",", ";", " ", "|"])
@pytest.mark.parametrize("header", [False, True])
def test_punctuation_is_a_label_like_any_other(tmp_path, separator, header):
    marks = list(string.punctuation + "A7")
    for k in range(len(marks)):
        save(tmp_path / "img" / f"{k}.png", IMAGES[0])
    np.save(tmp_path / "a.npy", IMAGES[[0] * len(marks)])
    rows = [("file", "label")] * header + [(f"{k}.png", mark) for k, mark in enumerate(marks)]
    for source, columns in (("img", np.s_[:]), ("img", np.s_[::-1]), ("a.npy", np.s_[1:])):
        (tmp_path / "t").write_text("".join(separator.join(row[columns]) + "\n" for row in rows))
        if header or separator != " " or columns != np.s_[::-1]:  # There a name may hold spaces.
            assert labels_of(tmp_path / source, labels=tmp_path / "t") == marks
    layout = np.reshape(marks, (17, 2)).tolist()
    (tmp_path / "t").write_text("\n".join(map(separator.join, layout)))
    assert read_grid_labels(tmp_path / "t", (17, 2), None) == layout


@pytest.mark.parametrize("store", [put, zipped])
@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("train/{label}/{k}.png", "test/{label}/{k}.png"),
        ("set/TrainingSet/{label}/{k}.png", "set/Validation/{label}/{k}.png"),
        ("{label}/mnist_train/{k}.png", "{label}/mnist_test/{k}.png"),
        ("{label}/{k}.png", "test/{label}/{k}.png"),
        ("1.1trn/{k}.gnt", "1.1tst/{k}.gnt"),
        ("train-{k}.gnt", "t10k-{k}.gnt"),
    ],
)
def test_each_job_takes_its_own_split(tmp_path, store, train, test):
    files = {}
    for k, (image, label) in enumerate(zip(IMAGES, NAMES, strict=True)):
        name, picture = (test if k % 2 else train), cv2.imencode(".png", image)[1].tobytes()
        content = picture if name.endswith("png") else gnt_bytes([image], [label])
        files[name.format(label=label, k=k)] = content
    store(tmp_path, files)
    for part, first in (("train", 0), ("test", 1)):
        found = read_samples([tmp_path], SampleOptions(part=part))
        expected = zip(NAMES[first::2], IMAGES[first::2].tolist(), strict=True)
        assert sorted((s.label, as_image(s.image).tolist()) for s in found) == sorted(expected)


def test_a_split_is_no_class_and_nested_folders_need_a_choice(tmp_path):
    for name in ("train/w1/a", "train/w1/b", "train/w2/a", "test"):
        save(tmp_path / name / "1.png", IMAGES[0])
    assert (labels_of(tmp_path, part="test"), labels_of(tmp_path)) == ([None], [None] * 3)
    assert labels_of(tmp_path, class_folder="parent") == ["a", "b", "a"]
    assert labels_of(tmp_path, class_folder="top") == ["w1", "w1", "w2"]
    assert labels_of(tmp_path, class_folder="path") == ["w1/a", "w1/b", "w2/a"]


def test_a_few_of_each_class_are_drawn_at_random_and_repeatably(tmp_path):
    np.savez(tmp_path / "a.npz", images=IMAGES[[0] * 200], labels=np.arange(200) // 100)

    def drawn(**options):
        samples = Selection([tmp_path / "a.npz"], per_class=10, **options).samples()
        return [int(sample.name.rpartition("[")[2][:-1]) for sample in samples]

    assert (len(drawn()), drawn(classes=["1"])) == (20, drawn()[10:])
    assert np.ptp(drawn()[:10]) > 50


def test_the_estimator_drops_no_page(tmp_path):
    pages(tmp_path / "a.tif", IMAGES)
    with pytest.raises(vg.InputError, match="has 8 pages"):
        vg.GraphMatchingClassifier().fit([tmp_path / "a.tif", IMAGES[0]], ["a", "b"])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("classmap.csv", "name,index\nka,10\nki,11\n"),
        ("classmap.csv", "name,index,count\nka,10,5\nki,11,7\n"),
        ("classmap.csv", "glyph,index\nka,10\nki,11\n"),
        ("classmap.csv", "class,glyph\n10,ka\n11,ki\n"),
        ("set-mapping.txt", "name index\nka 10\nki 11\n"),
    ],
)
def test_a_class_map_may_have_its_names_in_any_column(tmp_path, name, text):
    np.savez(tmp_path / "set.npz", images=IMAGES[:2], labels=[11, 10])
    (tmp_path / name).write_text(text)
    assert [sample.label for sample in read_samples([tmp_path / "set.npz"])] == ["ki", "ka"]
