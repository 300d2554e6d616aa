"""`Study`: asking and telling, its log, and the tables that people hand to it."""

import io
import pickle
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import jaxvcg
from jaxvcg import Choice, Study
from tests.blackbox.problems import BOX, counted, spheres
from tests.blackbox.test_surrogate import share_of_spheres, share_of_zdt1, zdt1

LAB = dict(
    bounds={"heat": (300, 400), "stirs": (1, 9), "salt": Choice({"None": 0.0, "brine": 2.5, "10": 4.0})},
    integrality={"stirs": True}, objectives=["cost", "purity"], maximize="purity",
    limits={"waste": (None, 0.08)},
)  # fmt: skip
HEADER = "heat,stirs,salt,cost,purity,waste\n"
SPHERES = dict(bounds=BOX, objectives=["near", "far"])


def frame(text, **keywords):
    return pd.read_csv(io.StringIO(text), **keywords)


def test_batches_told_in_any_order_find_the_front():
    study, late = Study(**SPHERES), []
    for _ in range(12):
        points = study.ask(4)
        told, late = [*points[:0:-1], *late], points[:1]
        study.tell(told, list(map(spheres, told)))
    front = pickle.loads(pickle.dumps(study)).front()
    assert share_of_spheres(front.f) > 0.97 and front.n_eval == 47 and front.names == ("near", "far")
    np.testing.assert_array_equal(front.f, list(map(spheres, front.x)))


def test_no_point_is_offered_twice_even_by_another_process(tmp_path):
    keywords = dict(bounds=[(0, 3)] * 2, integrality=True, objectives=["a", "b"], log=tmp_path / "log.db")
    keywords["constraints"] = [
        LinearConstraint([1, 1], 1, 6),
        {"type": "ineq", "fun": lambda x: 8 - x[0] * x[1]},
    ]
    first, second = Study(**keywords), Study(**keywords)
    points = first.ask(7)
    second.tell(points[:6], list(map(spheres, points[:6])))
    points += second.ask(4)
    with pytest.warns(RuntimeWarning, match="Only 3 new"):
        points += first.ask(5)
    assert sorted(map(tuple, points)) == [(a, b) for a in range(4) for b in range(4)][1:-1]


def test_what_was_told_survives_a_kill(tmp_path):
    code = f"""
import os, signal, jaxvcg
study = jaxvcg.Study(**{SPHERES}, log={str(tmp_path / "log.db")!r})
study.tell([[1, 1, 1], [0, 0, 0]], [[3, 3], None])
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    front = Study(**SPHERES, log=tmp_path / "log.db").front()
    assert front.f.tolist() == [[3, 3]] and front.n_eval == 2


def test_a_study_and_pareto_front_share_a_log_as_the_bounds_widen(tmp_path):
    function, seen = counted(spheres)
    log, narrow = tmp_path / "log.db", [(-1, 1)] * 3
    search = lambda bounds, calls: jaxvcg.pareto_front(
        function, bounds=bounds, jac="2-point", max_eval=calls, log=log
    )
    search(narrow, 20)
    study = Study(**SPHERES, log=log)
    for _ in range(12):
        study.tell(points := study.ask(), [spheres(points[0])])
    assert study.front().x.max() > 1.5 and study.front().n_eval == 32
    assert search(narrow, 21).x.max() <= 1 and search(BOX, 35).x.max() > 1.5 and len(seen) < 27
    with pytest.raises(ValueError, match="no 'third'"):
        Study(bounds=BOX, objectives=["near", "far"], limits={"third": (0, 1)}, log=log)


def test_noisy_results_give_estimates():
    rng = np.random.default_rng(1)
    study, x = Study(bounds=[(0, 1)] * 2, objectives=["a", "b"]), rng.random((120, 2)) * [1, 0.1]
    study.tell(x, [zdt1(row) + rng.normal(0, 0.05, 2) for row in x])
    front = study.front()
    truth = np.array(list(map(zdt1, front.x)))
    assert "F is noisy" in str(front) and abs(share_of_zdt1(front.f) - share_of_zdt1(truth)) < 0.04


def test_a_table_as_people_type_it():
    text = """\ufeffnote, purity ,waste,salt,stirs,heat,cost
good, 0.9 ,0.01, brine ,3,350,5
,,,,,,
cheap,0.5,0.02,10.0,2,310,1
the same,0.5,0.02,10,2,310,1
a remark,,,,,,
too hot,0.99,0.01,brine,3,450,5
wasteful,0.99,0.2,brine,4,350,5
broke,,,None,5,390,
"""
    study = Study(**LAB)
    study.tell(frame(text, keep_default_na=False))
    front = study.front()
    assert front.n_eval == 6 and front.f.tolist() == [[1, 0.5], [5, 0.9]]
    assert front["salt"].tolist() == ["10", "brine"] and front["waste"].tolist() == [0.02, 0.01]
    again = Study(**LAB)
    again.tell(front.to_pandas())
    again.tell(points := again.ask(2), [None, {"cost": np.nan, "purity": 1, "waste": 0}])
    assert again.front().f.tolist() == front.f.tolist() and points[0]["salt"] in (0, 2.5, 4)


@pytest.mark.parametrize(
    "text, message",
    [
        (HEADER.replace("purity", "Purty"), "'purity', row 0.*Is 'Purty' meant"),
        (HEADER.replace(",", ";"), "'heat', row 0.*sep="),
        (HEADER + "350,3,brine,5,0.9,0\n350,3,brien,5,0.9,0", "'salt', row 1: 'brien' is not among"),
        (HEADER + "350,3,brine,5,0.9,0\n350,3,None,5,0.9,0", "'salt', row 1.*keep_default_na"),
        (HEADER + "350,3,brine,5,0.9,0\n350,3,brine,5,high,0", "'purity', row 1: 'high' is not a number"),
        (HEADER + '350,3,brine,5,0.9,0\n350,3,brine,"5,5",1,0', "'cost', row 1.*decimal=','"),
        (HEADER + "350,3,brine,5,0.9,0\n,3,brine,5,0.9,0", "'heat', row 1.*blank"),
        (HEADER.replace("waste", "cost"), "two columns 'cost'"),
    ],
)
def test_a_fault_is_named_and_nothing_is_stored(text, message, tmp_path):
    row = "350,3,brine,5,0.9,0".replace(",", ";" if ";" in text else ",") * text.endswith("\n")
    study = Study(**LAB, log=tmp_path / "log.db")
    with pytest.raises(ValueError, match=message):
        study.tell(frame(text + row))
    assert study.front().n_eval == 0


def test_lists_that_do_not_fit():
    study = Study(**SPHERES)
    for points, results, message in [
        ([[0, 0, 0]], [], "1 points, but 0 results"),
        ([[0, 0]], [[1, 2]], "2 values, where 3"),
        ([[0, 0, 0]], [[1, 2, 3]], "3 values"),
        ([[0, 0, 0]], [{"near": 1, "fra": 2}], "'far', row 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            study.tell(points, results)
    with pytest.raises(ValueError, match="at most 5000 points"):
        study.ask(5001)


def test_an_array_of_results_has_one_limit_and_a_column_for_each_entry():
    keywords = SPHERES | dict(limits={"g": (None, 1)}, constraints=LinearConstraint([1, 0, -1], 0, 0))
    study, again = Study(**keywords), Study(**keywords)
    for _ in range(8):
        points = study.ask(3)
        study.tell(points, [dict(zip(["near", "far"], spheres(x)), g=x[:2]) for x in points])
    again.tell(study.front().to_pandas())
    assert 0.9 < again.front()["g"].max() <= 1 and len(again.front()) == len(study.front()) > 5
