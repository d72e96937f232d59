"""A displacement field as ITK stores it, through the optional SimpleITK."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes

_TRANSFORMS, _IMAGES = (".h5", ".hdf5", ".tfm", ".txt"), (".nii.gz", ".nii", ".nrrd", ".mha")


def write_itk(path: Path, field: np.ndarray, origin: np.ndarray, spacing: np.ndarray) -> None:
    """`field[row, column]` is the (x, y) displacement at ``origin + spacing * (column, row)``."""
    suffix = next((s for s in (*_TRANSFORMS, *_IMAGES) if path.name.lower().endswith(s)), None)
    if suffix is None:
        raise InputError(f"{path} must end as ITK expects: {', '.join((*_TRANSFORMS, *_IMAGES))}")
    try:
        import SimpleITK
    except ImportError:
        raise InputError(
            "an ITK transform needs the extra 'itk': in the checkout, run pip install \".[itk]\""
        ) from None
    image = SimpleITK.GetImageFromArray(field.astype(np.float64), isVector=True)
    image.SetOrigin(origin.tolist())
    image.SetSpacing(spacing.tolist())
    with TemporaryDirectory() as folder:
        made = Path(folder) / f"field{suffix}"
        if suffix in _IMAGES:
            SimpleITK.WriteImage(image, str(made))
        else:
            SimpleITK.WriteTransform(SimpleITK.DisplacementFieldTransform(image), str(made))
        write_bytes(path, made.read_bytes())
