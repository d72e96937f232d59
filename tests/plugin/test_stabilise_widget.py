import numpy as np
import pytest

from vision_gm.plugin import samples

FRAMES = samples.load_video()[0][0]


def test_the_sample_is_stabilised(viewer, widget, verdict):
    viewer.open_sample("vision-gm", "frames")
    assert verdict(widget("stabilise")).startswith("Aligned 12 of 12 frames")
    raw, aligned, average = (layer.data[..., 60:-60, 60:-60] for layer in viewer.layers)
    assert aligned.dtype == raw.dtype
    assert aligned.std(axis=0).mean() < 0.9 * raw.std(axis=0).mean()
    assert np.allclose(aligned.mean(axis=0), average, atol=0.6)


def test_frames_that_are_left_out_are_named_and_keep_their_place(viewer, widget, verdict):
    stack = FRAMES.copy()
    stack[[2, 7, 8]] = 20
    viewer.add_image(stack, scale=(0.04, 2, 3), translate=(1, 10, 20))
    assert "Frame 2, 7 to 8: no vessels" in verdict(widget("stabilise"))
    aligned, average = viewer.layers[1:]
    assert np.flatnonzero(~aligned.data.any(axis=(1, 2))).tolist() == [2, 7, 8]
    assert (*aligned.scale, *aligned.translate) == (0.04, 2, 3, 1, 10, 20)
    assert (*average.scale, *average.translate) == (2, 3, 10, 20)


@pytest.mark.parametrize(
    ("stack", "words"),
    [
        (FRAMES[0], "choose a layer for 'Stack'"),
        (FRAMES[:1], "two or more frames"),
        (FRAMES.reshape(6, 2, 288, 288), "split off its channels"),
        (np.zeros_like(FRAMES), "Refused"),
    ],
)
def test_bad_input_gets_a_message(viewer, widget, verdict, stack, words):
    viewer.add_image(stack)
    assert words in verdict(widget("stabilise"))
    assert len(viewer.layers) == 1
