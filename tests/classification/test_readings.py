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
