"""A front as one .npz file, without pickle. docs/fronts.md describes the format."""

import json
import math
import os
import shutil
import uuid
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

FORMAT_VERSION = 1
MAX_BYTES = 2**30


class _Refusal(Exception):
    pass


def _describe(node: Any, leaves: list[np.ndarray]) -> Any:
    """The structure as JSON. Its arrays go to `leaves`."""
    if node is None:
        return None
    if jax.tree_util.all_leaves([node]):
        leaves.append(np.asarray(node))
        return len(leaves) - 1
    if type(node) in (list, tuple):
        return {type(node).__name__: [_describe(child, leaves) for child in node]}
    if isinstance(node, dict):
        items = list(node.items())
    else:  # a class of the user's cannot be rebuilt without running their code, so its fields become a dict
        children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
        items = [(jax.tree_util.keystr(path, simple=True), child) for path, child in children]
    if not all(isinstance(key, str | int | float) for key, _ in items):
        raise TypeError(
            f"Only strings and numbers can be saved as the keys of x, got {[key for key, _ in items]}."
        )
    return {"dict": [[key, _describe(child, leaves)] for key, child in items]}


def _rebuild(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if node is None:
        return None
    if isinstance(node, int):
        return arrays.pop(f"x{node}")
    ((kind, children),) = dict(node).items()
    if kind == "dict":
        return {key: _rebuild(child, arrays) for key, child in children}
    return {"list": list, "tuple": tuple}[kind](_rebuild(child, arrays) for child in children)


def save(
    path: str | os.PathLike[str], x: Any, f: np.ndarray, weights: np.ndarray, names: tuple[str, ...]
) -> None:
    leaves: list[np.ndarray] = []
    header = json.dumps({"names": names, "x": _describe(x, leaves)})
    arrays: dict[str, Any] = {f"x{i}": leaf for i, leaf in enumerate(leaves)}
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save the front to {os.fspath(path)}: there is no folder {target.parent}."
        )
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "xb") as file:
            np.savez(file, format_version=FORMAT_VERSION, header=header, f=f, weights=weights, **arrays)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def _declared_bytes(archive: zipfile.ZipFile, member: str) -> int:
    """From the array's own header, before any of it is allocated."""
    with archive.open(member) as file:
        major, _ = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    if dtype.kind not in "iufU" or min(shape, default=0) < 0:
        raise _Refusal(
            f"{member} holds {dtype} of shape {shape}, and only numbers and text are read, never pickle"
        )
    return max(math.prod(shape) * dtype.itemsize, archive.getinfo(member).file_size)


def _read(archive: zipfile.ZipFile, max_bytes: int) -> tuple[Any, np.ndarray, np.ndarray, tuple[str, ...]]:
    def array(member: str) -> np.ndarray:
        with archive.open(member) as file:
            value = np.lib.format.read_array(file, allow_pickle=False)
            if file.read(1):  # reading to the end also checks the member's CRC
                raise ValueError(f"{member} is longer than its header says")
            return value

    def check_size(members: list[str]) -> None:
        total = sum(_declared_bytes(archive, member) for member in members)
        if total > max_bytes:
            raise _Refusal(
                f"it declares {total} bytes, past the size limit of {max_bytes}. If you trust it, "
                "raise max_bytes"
            )

    if "format_version.npy" not in archive.namelist():
        raise _Refusal("it has no format_version, so Front.save did not write it")
    check_size(["format_version.npy"])
    version = array("format_version.npy").item()
    if version > FORMAT_VERSION:
        raise _Refusal(
            f"its format version {version} is newer than this jaxvcg's, {FORMAT_VERSION}. Upgrade jaxvcg"
        )
    if version != FORMAT_VERSION:
        raise ValueError(f"there is no format version {version}")
    check_size(archive.namelist())
    arrays = {member.removesuffix(".npy"): array(member) for member in archive.namelist()}
    header = json.loads(arrays["header"].item())
    x, f, weights, names = (
        _rebuild(header["x"], arrays),
        arrays["f"],
        arrays["weights"],
        tuple(map(str, header["names"])),
    )
    aligned = all(part.dtype.kind != "U" and len(part) == len(f) for part in jax.tree.leaves((x, f, weights)))
    if not aligned or f.shape != weights.shape or f.shape[1:] != (len(names),):
        raise ValueError("its arrays do not match one another")
    return x, f, weights, names


def load(path: str | os.PathLike[str], max_bytes: int) -> tuple[Any, np.ndarray, np.ndarray, tuple[str, ...]]:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, max_bytes)
        except _Refusal as refusal:
            raise ValueError(f"Cannot load the front {os.fspath(path)}: {refusal}.") from None
        except Exception as error:  # zipfile, zlib, NumPy and json each have their own for damaged bytes
            cause = f"it is damaged, truncated, or not a saved front ({type(error).__name__}: {error})"
            raise ValueError(f"Cannot load the front {os.fspath(path)}: {cause}.") from error
