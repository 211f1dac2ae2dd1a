"""Pictures, by matplotlib."""

from pathlib import Path

from tradenet.errors import BadInput


def check_picture(path: Path) -> str:
    """Check that a picture can be saved at this path, and return its format.

    It can be called before a run that may be long.
    """
    if path.suffix.lower() not in (".png", ".svg"):
        raise BadInput(f"the picture {path} must end in .png or .svg")
    if not path.parent.is_dir():
        raise BadInput(f"cannot write {path}: there is no folder {path.parent}")
    return path.suffix.lower()[1:]
