"""Which wattsweep this is."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

VERSION = "0.3.0"
_PACKAGES = ("wattsweep_envs", "wattsweep_agents", "wattsweep_mlflow", "wattsweep")


@cache
def sources_digest() -> str:
    """Tells apart two checkouts of one version, wherever they lie and however their lines end."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        root = Path(str(files(package)))
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*.py")):
            if ".ipynb_checkpoints" not in name:
                source = (root / name).read_bytes().replace(b"\r\n", b"\n")
                digest.update(f"{package}/{name}\0".encode() + source + b"\0")
    return digest.hexdigest()[:12]
