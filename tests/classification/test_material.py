"""The ink's polarity and the kind of ground, as single images and as whole sets show them."""

import cv2
import numpy as np
import pytest
from samples import STROKES, character

import vision_gm as vg
from vision_gm.classification.image_readings import MaterialSurvey
from vision_gm.classification.parameters import SCORE_DEFAULTS
from vision_gm.contours.characters.ink import Material, find_readings
from vision_gm.contours.characters.material import survey_material

NAMES = ["十", "口", "大"]


def papyrus(name, seed, hole=False):
    """Faded, broad strokes among fibres, perhaps with a bright hole near a corner."""
    rng = np.random.default_rng(seed)
    fibres = cv2.blur(rng.normal(0, 50, (90, 90)), (9, 1)) + rng.normal(0, 12, (90, 90))
    image = 140 + fibres - 45 * (1 - character(name, seed, 90, 11) / 255)
    if hole:
        cv2.circle(image, (12, 10), 5, 255, -1)
    return image.clip(0, 255).astype(np.uint8)


EXAMPLES = [papyrus(name, seed) for seed, name in enumerate(NAMES * 3)]


def test_a_set_shows_its_polarity_and_its_ground():
    drawn = [character(name) for name in STROKES]
    assert survey_material(EXAMPLES, "auto") == Material(None, False, has_broad_strokes=True)
    assert survey_material([255 - image for image in drawn], "auto") == Material(True)
    assert survey_material([*drawn, *(255 - image for image in drawn)], "auto") == Material()


def test_the_sample_of_a_long_stream_is_not_fooled_by_its_order():
    pair = [(character("十"), ""), (255 - character("十"), "")]
    assert MaterialSurvey(pair * 150).material(SCORE_DEFAULTS) == Material()


def test_holes_are_no_ink_and_negatives_are_still_read(tmp_path):
    vg.GraphMatchingClassifier().fit(EXAMPLES, NAMES * 3).save(tmp_path / "m")
    model = vg.GraphMatchingClassifier.load(tmp_path / "m")
    assert model._model.material.has_broad_strokes
    holed = [papyrus(name, 20 + seed, hole=True) for seed, name in enumerate(NAMES)]
    clean = [255 - character(name) for name in NAMES]
    for queries in (holed, [255 - image for image in holed], clean):
        assert model.predict(queries).tolist() == NAMES


def test_a_stated_polarity_is_obeyed_but_not_on_a_transparent_ground():
    image = character("十")
    as_judged, as_dark, as_light = (
        find_readings(image, ink=ink)[0].pixels for ink in ("auto", "dark", "light")
    )
    assert np.array_equal(as_judged, as_dark)
    assert not np.array_equal(as_light, as_dark)
    assert np.array_equal(find_readings(255 - image, ink="light")[0].pixels, as_dark)
    transparent = np.dstack([0 * image] * 3 + [255 - image])
    assert vg.pairwise_scores([image, transparent], ink="dark")[0, 1] < 0.01
    with pytest.raises(vg.InputError, match="ink must be one of auto, dark, light"):
        vg.trace_strokes(image, ink="black")
