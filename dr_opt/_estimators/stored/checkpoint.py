"""The checkpoint file: JSON with a format version and a checksum. Reading one runs no code."""

import base64
import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.atomic import atomic_write
from dr_opt._base.errors import DataError
from dr_opt._estimators.stored.signature import difference, signature
from dr_opt._estimators.stored.version_one import upgraded_signature
from dr_opt._pyomo.plant import Plant, compiled_form

FORMAT = "dr_opt checkpoint"
VERSION = 2


def write_checkpoint(path: str | os.PathLike[str], kind: str, plant: Plant, state: Any) -> None:
    """Store the state of a `kind` of estimator for this plant."""
    content = _encode({"kind": kind, "plant": signature(compiled_form(plant)), "state": state})
    text = json.dumps(content, allow_nan=False)
    head = json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(text)})
    with atomic_write(path) as file:
        file.write(f'{head[:-1]}, "content": {text}}}'.encode())


def read_checkpoint(path: str | os.PathLike[str], kind: str, plant: Plant) -> Any:
    """Return the state in a checkpoint, if it is whole and for this kind of estimator and plant.

    A state says its own version, and `set_state` upgrades it: it may lie anywhere within the state
    of a stream, or of an estimator of the user's own.
    """
    whole, compiled = _checked(path), compiled_form(plant)
    content = _decode(whole["content"])
    if content["kind"] != kind:
        raise DataError(
            f"{path} is a checkpoint of a {content['kind']}, not of a {kind}. "
            "Restore it into the kind of estimator that saved it."
        )
    stored = content["plant"]
    if whole["version"] == 1:
        stored = upgraded_signature(stored, compiled)
    if unlike := difference(stored, compiled):
        raise DataError(
            f"{path} is a checkpoint of another plant: {unlike}. "
            "Declare the plant as it was when saved, or start afresh without the checkpoint."
        )
    return content["state"]


def _checked(path: str | os.PathLike[str]) -> Any:
    damaged = DataError(
        f"{path} is cut off, damaged or not a checkpoint. Use an earlier copy, or start afresh."
    )
    try:
        whole = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
    except (ValueError, RecursionError):
        raise damaged from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise damaged
    if whole.get("version") not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format version {whole.get('version')!r}, and this dr_opt reads "
            f"versions 1 to {VERSION}. Upgrade dr_opt."
        )
    if whole.get("sha256") != _digest(json.dumps(whole.get("content"))):
        raise damaged
    return whole


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _encode(value: Any) -> Any:
    """Plain JSON stays as it is; anything else becomes `{"$": its kind, ...}`."""
    if type(value) is list and set(map(type, value)) == {float} and math.isfinite(sum(value)):
        return value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"$": "float", "text": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return list(map(_encode, value))
    if isinstance(value, tuple):
        return {"$": "tuple", "items": _encode(list(value))}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != "$" for key in value):
            return {key: _encode(item) for key, item in value.items()}
        return {"$": "dict", "items": _encode([list(pair) for pair in value.items()])}
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        data = base64.b64encode(value.tobytes()).decode()
        return {"$": "array", "type": value.dtype.str, "shape": list(value.shape), "base64": data}
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return {"$": type(value).__name__, "text": value.isoformat()}
    raise DataError(
        f"A checkpoint cannot hold a {type(value).__name__}. Define get_state and set_state so "
        "that the state has only numbers, text, arrays, lists and dicts."
    )


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decode, value))
    if not isinstance(value, dict):
        return value
    match value.get("$"):
        case "float":
            return float(value["text"])
        case "tuple":
            return tuple(_decode(value["items"]))
        case "dict":
            return dict(_decode(value["items"]))
        case "array":
            data = np.frombuffer(base64.b64decode(value["base64"]), value["type"])
            return data.reshape(value["shape"]).copy()
        case "Timestamp":
            return pd.Timestamp(value["text"])
        case "Timedelta":
            return pd.Timedelta(value["text"])
    return {key: _decode(item) for key, item in value.items()}
