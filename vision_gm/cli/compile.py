"""The command ``vision-gm compile``, which compiles the Numba kernels ahead of their use."""

from vision_gm.cli import options as common


def compile_(as_json: common.Json = False) -> None:
    """Compile everything now, as when building a container image."""
    from vision_gm.workflows.warm_up import compile_everything

    count, folder = compile_everything()
    summary = {"kernels": count, "folder": folder}
    common.finish(summary, [f"{count} kernels are compiled, in {folder}"], as_json=as_json)
