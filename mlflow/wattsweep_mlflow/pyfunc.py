"""Saving a bundle as an MLflow model that runs without wattsweep, Ray or torch installed.

Every sweep saves one for each agent, so this reads the bundle's manifest and loads no policy.
"""

import io
import json
import shutil
import tempfile
import zipfile
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mlflow.models import Model, ModelSignature
from mlflow.pyfunc import save_model
from mlflow.types import ColSpec, Schema

import wattsweep_agents
import wattsweep_envs
from wattsweep_agents.deployment.bundle import MANIFEST_FILE
from wattsweep_agents.deployment.requests import RequestForm

REQUIREMENTS = (
    *("gymnasium", "holidays", "mlflow", "numba", "numpy", "onnx", "onnxruntime"),
    *("pandas", "pyarrow", "pydantic", "pyyaml", "scipy", "tzdata"),
)
"""What the model's code needs to load a bundle and act."""

_MODEL_CODE = Path(__file__).with_name("pyfunc_model.py")
_NOT_SHIPPED = {"__pycache__", "rllib"}


def save_pyfunc(bundle_folder: Path, target: Path, model: Model) -> None:
    """Our packages travel as an artifact: MLflow would put `code_paths` before installed ones."""
    manifest = json.loads((bundle_folder / MANIFEST_FILE).read_text(encoding="utf-8-sig"))
    form = RequestForm(manifest)
    example = form.example()
    # MLflow compares the names with a range, which the string type of pandas 3.0.0 refuses.
    example.columns = example.columns.astype(object)
    with tempfile.TemporaryDirectory() as scratch:
        packages = Path(scratch, "packages.zip")
        packages.write_bytes(_zipped_packages())
        bundle = shutil.copytree(bundle_folder, Path(scratch, "bundle"))
        save_model(
            str(target),
            mlflow_model=model,
            python_model=str(_MODEL_CODE),
            artifacts={"bundle": str(bundle), "packages": str(packages)},
            signature=_signature(form),
            input_example=example,
            pip_requirements=[_pinned(name) for name in (*REQUIREMENTS, *_plugins(manifest))],
        )


@cache
def _zipped_packages() -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for package in (wattsweep_envs, wattsweep_agents):
            source = Path(package.__path__[0])
            for path in sorted(source.rglob("*")):
                name = path.relative_to(source.parent)
                if path.is_file() and _NOT_SHIPPED.isdisjoint(name.parts):
                    archive.write(path, name)
    return content.getvalue()


@cache
def _pinned(package: str) -> str:
    return f"{package}=={version(package)}"


def _plugins(manifest: dict[str, Any]) -> list[str]:
    """The installed packages that define the policy's features."""
    origins = manifest.get("registered_features", {}).values()
    return sorted({origin["package"] for origin in origins if "package" in origin})


def _signature(form: RequestForm) -> ModelSignature:
    inputs = [
        ColSpec("string", "time"),
        *(ColSpec("double", name) for name in form.needed),
        *(ColSpec("double", name, required=False) for name in form.optional),
    ]
    outputs = [
        ColSpec("string" if kind is str else "double", n) for n, kind in form.answers.items()
    ]
    return ModelSignature(Schema([*inputs]), Schema([*outputs]))
