import pytest

import vision_gm as vg


def pairing(folder, names, **options):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"\xff\xd8\xff" if "scan" in name else b"text")
    return {
        pair.moving.relative_to(folder).as_posix(): pair.fixed
        and pair.fixed.relative_to(folder).as_posix()
        for pair in vg.find_pairs(folder, **options)
    }


def test_by_name_past_clutter_and_loops(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "up").symlink_to(tmp_path.parent)
    (tmp_path / "self.jpg").symlink_to(tmp_path / "self.jpg")
    clutter = [
        ".DS_Store",
        "._a_1.jpg",
        "Thumbs.db",
        "notes.docx",
        "__MACOSX/a_2.jpg",
        "out/x_1.png",
    ]
    names = ["a_1.JPG", "a_2.png", "sub/a_1.jpg", "sub/a_2.jpg", "scan_1", "scan_2", "lone_1.jpg"]
    assert pairing(tmp_path, clutter + names, output=tmp_path / "out") == {
        "a_2.png": "a_1.JPG",
        "sub/a_2.jpg": "sub/a_1.jpg",
        "scan_2": "scan_1",
        "lone_1.jpg": None,
    }


def test_one_missing_partner_does_not_turn_names_into_folders(tmp_path):
    names = [f"2020/{name}.jpg" for name in ("a_1", "a_2", "b_1", "b_2", "c_1")]
    assert pairing(tmp_path, names) == {names[1]: names[0], names[3]: names[2], names[4]: None}


def test_a_folder_an_eye_in_natural_order(tmp_path):
    names = ["x/v_10.jpg", "x/v_2.jpg", "x/v_1.jpg", "y/2019/a.jpg", "y/2020/a.jpg"]
    assert pairing(tmp_path, names) == {
        "x/v_2.jpg": "x/v_1.jpg",
        "x/v_10.jpg": "x/v_1.jpg",
        "y/2020/a.jpg": "y/2019/a.jpg",
    }


@pytest.mark.parametrize(
    ("pattern", "fixed", "moving"),
    [
        ("old/*,new/*", "old/a.jpg", "new/a.tif"),
        ("*,*-later", "a.b.jpg", "a.b-later.jpg"),
        ("*_L.png,*_R.png", "a_L.png", "a_R.png"),
    ],
)
def test_patterns(tmp_path, pattern, fixed, moving):
    assert pairing(tmp_path, [fixed, moving], pattern=pattern) == {moving: fixed}


def test_reference_and_folders_that_give_no_pairs(tmp_path):
    assert pairing(tmp_path, ["a.jpg", "b.jpg"], reference=tmp_path / "b.jpg") == {"a.jpg": "b.jpg"}
    with pytest.raises(vg.InputError, match="give a reference or a pattern"):
        vg.find_pairs(tmp_path)
    with pytest.raises(vg.InputError, match="one \\* in each"):
        vg.find_pairs(tmp_path, pattern="*")


def test_by_folder_takes_a_folder_without_subfolders_for_one_eye(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.png").write_bytes(b"x")
    pairs = vg.find_pairs(tmp_path, by="folder")
    assert [p.fixed.stem + p.moving.stem for p in pairs] == ["ab", "ac"]
