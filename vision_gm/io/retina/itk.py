"""Write a displacement field in ITK's formats, through the optional SimpleITK.

The export of a transform calls this module with the field that it has sampled.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes

_TRANSFORM_SUFFIXES = (".h5", ".hdf5", ".tfm", ".txt")
_IMAGE_SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha")
_SUFFIXES = (*_TRANSFORM_SUFFIXES, *_IMAGE_SUFFIXES)


def write_itk(path: Path, field: np.ndarray, origin: np.ndarray, spacing: np.ndarray) -> None:
    """Write a displacement field as an ITK transform or a vector image, as the path's suffix says.

    `field[row, column]` is the (x, y) displacement at ``origin + spacing * (column, row)``.
    """
    suffix = next((suffix for suffix in _SUFFIXES if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(f"{path} must end as ITK expects: {', '.join(_SUFFIXES)}")
    try:
        import SimpleITK
    except ImportError:
        raise InputError(
            "an ITK transform needs the extra 'itk': in the checkout, run pip install \".[itk]\""
        ) from None
    image = SimpleITK.GetImageFromArray(field.astype(np.float64), isVector=True)
    image.SetOrigin(origin.tolist())
    image.SetSpacing(spacing.tolist())
    # ITK writes to a temporary file, so that the output is replaced whole or not at all.
    with TemporaryDirectory() as folder:
        temporary = Path(folder) / f"field{suffix}"
        if suffix in _IMAGE_SUFFIXES:
            SimpleITK.WriteImage(image, str(temporary))
        else:
            SimpleITK.WriteTransform(SimpleITK.DisplacementFieldTransform(image), str(temporary))
        write_bytes(path, temporary.read_bytes())
