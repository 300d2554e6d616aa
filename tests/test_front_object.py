"""`Front`: indicators, tables, plots and files."""

import collections
import io
import zipfile

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxvcg
from jaxvcg import Front

from .helpers import ROOT, STARTS, spheres

F = np.array([[0.0, 10], [1, 2], [4, 0]])
X = {"a": np.arange(6.0).reshape(3, 2), "b": [np.float32([1, 2, 3]), (np.ones((3, 1, 2)), None)]}
FRONT = Front(X, F, np.array([[1.0, 0], [0.5, 0.5], [0, 1]]), ("cost", "<mass>"))


def assert_same(a, b):
    assert a.names == b.names
    jax.tree.map(
        lambda p, q: np.testing.assert_array_equal(p, q, strict=True),
        (a.x, a.f, a.weights),
        (b.x, b.f, b.weights),
    )


def test_hypervolume():
    assert FRONT.hypervolume([5, 11]) == 1 * 1 + 3 * 9 + 1 * 11
    assert FRONT.hypervolume() == pytest.approx(1 + 27 + 0.4 * 11)
    with pytest.warns(UserWarning, match="No point dominates"):
        assert FRONT.hypervolume([0.5, 1]) == 0
    with pytest.raises(ValueError, match="2 objectives"):
        FRONT.hypervolume([1, 2, 3])


def test_knee():
    assert FRONT.knee() == 1
    angle = np.linspace(0, np.pi / 2, 9)
    concave = np.c_[np.sin(angle), np.cos(angle)]
    assert Front(angle, concave, concave, ("a", "b")).knee() == 4


def test_tables():
    frame = FRONT.to_pandas()
    assert (
        frame.shape == (3, 9)
        and frame["cost"].tolist() == [0, 1, 4]
        and frame["x['a'][1]"].tolist() == [1, 3, 5]
    )
    assert "1 (knee)" in repr(FRONT) and "&lt;mass&gt;" in FRONT._repr_html_()


@pytest.mark.parametrize(("m", "kind"), [(2, "rectilinear"), (3, "3d"), (5, "rectilinear")])
def test_front_plots(m, kind):
    f = np.random.default_rng(0).dirichlet(np.ones(m), 20)
    ax = Front(f, f, f, tuple("abcde"[:m])).plot()
    ax.figure.canvas.draw()
    assert ax.name == kind and ax.get_legend_handles_labels()[1] == ["front", "knee"]
    assert len(ax.lines) == 21 if m == 5 else ax.get_xlabel() == "a"
    plt.close("all")


def test_solution_plot_joins_starts_to_ends():
    _, ax = plt.subplots()
    solution = jaxvcg.solve_batch(spheres, STARTS)
    assert solution.plot(ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata()[::3], jax.vmap(spheres)(STARTS))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), solution.f)
    plt.close("all")


def test_round_trip(tmp_path):
    FRONT.save(tmp_path / "front")
    assert_same(Front.load(tmp_path / "front"), FRONT)
    assert [path.name for path in tmp_path.iterdir()] == ["front"]


def test_a_class_of_the_users_comes_back_as_a_dict(tmp_path):
    beam = collections.namedtuple("Beam", "width height")(F[:, 0], F[:, 1])
    Front(beam, F, F, FRONT.names).save(tmp_path / "front.npz")
    np.testing.assert_equal(Front.load(tmp_path / "front.npz").x, beam._asdict())


def test_a_version_1_file_still_opens():
    assert_same(Front.load(ROOT / "tests" / "front-v1.npz"), FRONT)


def test_every_truncation_and_flipped_byte_is_refused_or_harmless(tmp_path):
    whole, path = (ROOT / "tests" / "front-v1.npz").read_bytes(), tmp_path / "hurt.npz"
    for i in range(0, len(whole), 7):
        path.write_bytes(whole[:i])
        with pytest.raises(ValueError, match="hurt.npz.*truncated"):
            Front.load(path)
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :])
        try:
            loaded = Front.load(path)
        except ValueError as error:
            assert "hurt.npz" in str(error)
        else:
            assert_same(loaded, FRONT)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(format_version=2), "version 2 is newer"),
        (dict(f=np.array([{}])), "never pickle"),
        (dict(f=F[:2]), "do not match"),
    ],
)
def test_refusals(changes, message, tmp_path):
    with np.load(ROOT / "tests" / "front-v1.npz") as old:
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
