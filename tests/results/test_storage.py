"""Saving and loading a front."""

import collections
import dataclasses
import io
import json
import zipfile

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvcg import Front
from tests.helpers import ROOT
from tests.results.examples import FRONT, FULL, RICH, F, assert_same, front_of

FIXTURES = [("front-v1.npz", FRONT), ("front-v2.npz", FULL), ("front-v3.npz", RICH)]


@pytest.mark.parametrize("front", [FRONT, FULL, RICH, RICH[:0]])
def test_round_trip(front, tmp_path):
    front.save(tmp_path / "front")
    assert_same(Front.load(tmp_path / "front"), front)
    assert [path.name for path in tmp_path.iterdir()] == ["front"]


def test_a_class_of_the_users_comes_back_as_a_dict(tmp_path):
    beam = collections.namedtuple("Beam", "width height")(F[:, 0], F[:, 1])
    Front(beam, F, F, FRONT.names).save(tmp_path / "front.npz")
    np.testing.assert_equal(Front.load(tmp_path / "front.npz").x, beam._asdict())


@pytest.mark.parametrize(("name", "front"), FIXTURES)
def test_every_version_opens(name, front):
    assert_same(Front.load(ROOT / "tests" / "results" / name), front)


@pytest.mark.parametrize(("name", "front"), FIXTURES)
def test_every_truncation_and_flipped_byte_is_refused_or_harmless(name, front, tmp_path):
    whole, path = (ROOT / "tests" / "results" / name).read_bytes(), tmp_path / "hurt.npz"
    for i in range(0, len(whole), 13):
        path.write_bytes(whole[:i])
        with pytest.raises(ValueError, match="hurt.npz.*truncated"):
            Front.load(path)
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :])
        try:
            loaded = Front.load(path)
        except ValueError as error:
            assert "hurt.npz" in str(error)
        else:
            assert_same(loaded, front)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(format_version=5), "version 5 is newer"),
        (dict(status=np.array([0, 0, 99])), "status that"),
        (dict(violation=np.zeros(2)), "do not match"),
        (dict(f=np.array([{}])), "never pickle"),
        (dict(f=F[:2]), "do not match"),
    ],
)
def test_refusals(changes, message, tmp_path):
    with np.load(ROOT / "tests" / "results" / "front-v2.npz") as old:
        np.savez(tmp_path / "odd.npz", **(dict(old) | changes))
    with pytest.raises(ValueError, match=f"odd.npz.*{message}"):
        Front.load(tmp_path / "odd.npz")


def test_a_huge_declared_array_is_refused_unread(tmp_path):
    FRONT.save(tmp_path / "huge.npz")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    )
    with zipfile.ZipFile(tmp_path / "huge.npz", "a") as archive:
        archive.writestr("x9.npy", header.getvalue())
    with pytest.raises(ValueError, match="size limit"):
        Front.load(tmp_path / "huge.npz")


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail_halfway(file, **arrays):
        file.write(b"PK")
        raise OSError("disk full")

    FRONT.save(tmp_path / "front.npz")
    monkeypatch.setattr(np, "savez", fail_halfway)
    with pytest.raises(OSError, match="disk full"):
        FRONT.save(tmp_path / "front.npz")
    assert_same(Front.load(tmp_path / "front.npz"), FRONT)
    assert len(list(tmp_path.iterdir())) == 1


class Model(equinox.Module):
    weight: np.ndarray
    setting: object


@pytest.mark.parametrize(
    ("setting", "loaded"),
    [
        (np.dtype("float32"), np.dtype("float32")),
        (np.dtype(jnp.bfloat16), np.dtype(jnp.bfloat16)),
        (np.dtype("U3"), np.dtype("U3")),
        (np.float32(2), 2),
        (np.float32, None),
        (jnp.float32, None),
        (jax.ShapeDtypeStruct((2,), float), None),
        (1j, None),
    ],
)
def test_a_models_settings_are_saved_without_pickle(setting, loaded, tmp_path):
    front_of(*F.T, x=Model(F, setting)).save(tmp_path / "front")
    x = Front.load(tmp_path / "front").x
    assert x["setting"] == loaded and type(x["setting"]) is not np.ndarray and np.array_equal(x["weight"], F)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float8_e5m2, jnp.int4, complex, bool, str, "M8[s]"])
def test_arrays_keep_their_dtype(dtype, tmp_path):
    values = np.arange(3).astype(dtype)
    front = front_of(*F.T, x={"a": F, "b": values}, outputs={"../odd name": values})
    front.save(tmp_path / "front")
    assert_same(Front.load(tmp_path / "front"), front)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (dict(outputs={"notes": np.array([{}, {}, {}])}), "never pickle"),
        (dict(x={"a": np.zeros(2)}), "do not match"),
        (dict(x={"a": np.zeros(())}), "do not match"),
        (dict(x={(1, 2): F}), "keys of x"),
        (dict(status=[0, 0, 99]), "status that"),
    ],
)
def test_what_could_not_be_loaded_is_not_saved(fields, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        dataclasses.replace(FRONT, **fields).save(tmp_path / "front")
    assert not list(tmp_path.iterdir())


def test_a_file_with_category_labels_opens(tmp_path):
    with np.load(ROOT / "tests" / "results" / "front-v3.npz") as file:
        arrays = dict(file)
    added = {"categories": [{"path": ["a"], "labels": ["steel", "oak"]}], "complete": True}
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | added)
    np.savez(tmp_path / "labelled.npz", **arrays, category0=[0, 1, 0])
    assert_same(Front.load(tmp_path / "labelled.npz"), RICH)
