"""The campaign files and batch scripts that ship with hpcic."""

from pathlib import Path


def packaged(folder: str) -> Path:
    """A wheel has `jobs` and `slurm` inside the package; a checkout has them beside it."""
    inside = Path(__file__).parent / folder
    return inside if inside.is_dir() else inside.parent.parent / folder
