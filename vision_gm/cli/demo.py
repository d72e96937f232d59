"""The command ``vision-gm demo``, which registers a sample retina and classifies some digits."""

from pathlib import Path

from vision_gm.cli import options as common


def demo(output: common.Output = Path("demo-output"), as_json: common.Json = False) -> None:
    """Register an example retina and classify example digits. No data are needed."""
    from vision_gm.workflows.demo import run_demo

    retina, digits = run_demo(output)
    lines = [
        f"retina: mean error {retina['error_px']:.2f} px against the known warp "
        f"({retina['error_before_px']:.0f} px before), confidence {retina['confidence']:.2f}",
        f"digits: error {digits['error']:.1%} on {digits['tested']} images of 8 x 8 px, "
        f"from {digits['trained']} examples",
        f"pictures are in {output}; start with before-after.jpg and digits.png",
    ]
    common.finish({"retina": retina, "digits": digits}, lines, as_json=as_json, ok=retina["ok"])
