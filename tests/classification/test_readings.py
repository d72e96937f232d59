"""Dirty, empty and crowded images, where the examples decide what is ink."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import character, characters

import vision_gm as vg


@pytest.fixture(scope="module")
def model():
    return vg.GraphMatchingClassifier().fit(*characters(5))


def on_paper(image, seed=0, contrast=0.7):
    grain = cv2.GaussianBlur(np.random.default_rng(seed).normal(0, 5, image.shape), (0, 0), 1)
    return (200 * (1 - contrast * (1 - image / 255)) + grain).astype(np.uint8)


DIRT = {
    "none": lambda page: page,
    "heavy box": lambda page: cv2.rectangle(page, (5, 5), (94, 94), 0, 8),
    "cell's corner": lambda page: cv2.rectangle(page, (8, -9), (120, 93), 60, 3),
    "tilted rules": lambda page: cv2.line(
        cv2.line(page, (0, 38), (99, 43), 150), (0, 78), (99, 83), 150
    ),
    "thumb": lambda page: cv2.circle(page, (-6, 60), 20, 60, -1),
    "desk": lambda page: cv2.fillPoly(page, [np.array([[0, 0], [99, 0], [0, 16]])], 30),
    "neighbour": lambda page: cv2.ellipse(page, (104, 50), (12, 20), 0, 0, 360, 0, 3),
}


@pytest.mark.parametrize("dirt", DIRT)
def test_what_is_no_part_of_the_character_is_left_out_and_alone_is_blank(model, dirt):
    pages = [np.pad(character(name, 7, 66), 17, constant_values=255) for name in "十口大太"]
    pages.append(np.full_like(pages[0], 255))
    found = model.predict([on_paper(DIRT[dirt](page)) for page in pages], blank="")
    assert found.tolist() == [*"十口大太", ""]


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_grain_is_blank_and_faint_pencil_is_not(model, seed):
    pencil, paper = (
        on_paper(character("大", seed), seed, 0.12),
        on_paper(np.full((60, 60), 255), seed),
    )
    assert model.predict([pencil, paper], blank="-").tolist() == ["大", "-"]
    with pytest.raises(vg.InputError, match=r"X\[1\] is blank"):
        model.predict([pencil, paper])


@pytest.mark.parametrize("name", "十口大")
def test_a_tight_crop_keeps_its_strokes(model, name):
    image = character(name, 3, 80, 2)
    left, top, width, height = cv2.boundingRect(255 - image)
    assert model.predict([image[top : top + height, left : left + width]])[0] == name


def test_a_line_of_text_is_flagged_with_advice(model):
    with pytest.warns(UserWarning, match="line of text.*cut it"):
        model.predict([np.hstack([character(name) for name in "十口大太" * 3])])


def test_a_stroke_from_edge_to_edge_of_a_tight_crop_is_no_ruling():
    bar = cv2.line(np.full((90, 44), 255, np.uint8), (23, 24), (20, 66), 0, 4, cv2.LINE_AA)
    cross = cv2.line(bar.copy(), (0, 46), (43, 46), 0, 2)
    examples = [np.pad(image, 12, constant_values=255) for image in (bar, cross)]
    assert vg.GraphMatchingClassifier().fit(examples, ["I", "+"]).predict([cross])[0] == "+"


def test_a_thumb_on_a_colour_photograph(model):
    pages = [np.pad(character(name, 5, 150, 4), 75, constant_values=255) for name in "十口大太"]
    inked = [np.where(page[..., None] < 128, [40, 40, 150], [230, 220, 200]) for page in pages]
    photographs = [cv2.circle(p.astype("u1"), (300, 90), 40, (120, 70, 55), -1) for p in inked]
    assert model.predict(photographs).tolist() == [*"十口大太"]


def test_noisy_rubbings_are_fitted_and_read():
    rng, (images, names) = np.random.default_rng(0), characters(8)
    small = np.array([cv2.resize(255 - image, (28, 28), interpolation=3) for image in images])
    specks = 110 * (rng.random(small.shape) < 0.03)
    rubbings = (60 + 0.6 * small + specks + rng.normal(0, 14, small.shape)).clip(0, 255)
    model = vg.GraphMatchingClassifier().fit(rubbings[::2], names[::2])
    assert model.score(rubbings[1::2], names[1::2]) >= 0.75


def test_small_soft_characters_in_printed_boxes():
    def faint(name, seed):
        image = np.pad((255 - character(name, seed, 22, 1)) // 3, 21)
        return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 75])[1], 0)

    def boxed(image):
        large = cv2.resize(image, (128, 128), interpolation=cv2.INTER_CUBIC)
        paper = 255 - cv2.normalize(large, None, 0, 255, cv2.NORM_MINMAX)
        return cv2.rectangle(paper, (5, 7), (120, 122), 50, 4)

    examples = [faint(name, seed) for name in "十口大太" for seed in range(4)]
    model = vg.GraphMatchingClassifier().fit(examples, np.repeat([*"十口大太"], 4))
    queries = [boxed(faint(name, seed)) for name in "十口大太" for seed in range(5, 10)]
    assert np.mean(model.predict(queries, blank="") == np.repeat([*"十口大太"], 5)) > 0.93


def stroke(*corners, side=100):
    return cv2.polylines(np.full((side, side), 255, np.uint8), [np.array(corners)], False, 0, 3)


@pytest.mark.parametrize("paper", [np.asarray, on_paper])
def test_one_long_stroke_is_a_character(paper, recwarn):
    upright, level = paper(stroke((50, 6), (50, 94))), paper(stroke((5, 48), (95, 50)))
    model = vg.GraphMatchingClassifier().fit([upright, level, paper(character("大"))], list("|-大"))
    assert model.predict([level.T, upright.T], blank="").tolist() == ["|", "-"]
    assert not recwarn


def test_doubtful_images_get_their_best_class_and_one_warning():
    examples = [stroke((50, 25), (52, 75)), stroke((25, 50), (75, 52)), character("大")]
    model = vg.GraphMatchingClassifier().fit(examples, list("|-大"))
    queries = [
        stroke((50, 0), (50, 99)),
        character("大", 1),
        stroke((0, 50), (99, 50)),
    ]
    with pytest.warns(UserWarning, match=r"X\[0\], X\[2\] may be blank") as caught:
        assert model.predict(queries).tolist() == list("|大-")
    assert len(caught) == 1
    assert model.predict(queries, blank="").tolist() == ["", "大", ""]


def test_fit_trusts_the_label_of_a_doubtful_image():
    with pytest.warns(UserWarning, match=r"X\[1\] may be blank"):
        model = vg.GraphMatchingClassifier().fit(
            [character("大"), on_paper(stroke((50, 0), (50, 99)))], list("大|")
        )
    assert model.predict([stroke((50, 25), (52, 75))]) == ["|"]


def test_a_sensor_s_noise_on_bare_paper_is_plainly_empty(model):
    with pytest.raises(vg.InputError, match="is blank"):
        model.predict([np.random.default_rng(0).normal(200, 10, (60, 60))])


def test_three_strokes_from_edge_to_edge_are_not_plainly_ruled_paper():
    river = np.minimum.reduce([stroke((x, 0), (x, 99)) for x in (25, 50, 75)])
    model = vg.GraphMatchingClassifier().fit(
        [np.pad(river, 40, constant_values=255), character("大")], list("川大")
    )
    with pytest.warns(UserWarning, match="may be blank"):
        assert model.predict([river]) == ["川"]


def test_a_dark_upright_character_is_not_what_a_faint_line_left(model):
    page = cv2.putText(np.full((100, 100), 255, np.uint8), "H", (28, 72), 0, 2, 0, 5)
    page[8:10] = 225
    assert model.predict([on_paper(page)], blank="")[0] != ""
