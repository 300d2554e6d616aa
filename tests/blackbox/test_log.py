"""`log=`."""

import contextlib
import json
import sqlite3
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.blackbox.problems import counted, front_of, rough_front_of, spheres
from tests.helpers import python


def edit(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


@pytest.fixture
def log(tmp_path):
    rough_front_of(log=tmp_path / "run.db", max_eval=100)
    return tmp_path / "run.db"


def test_a_killed_run_resumes_to_the_front_of_an_unbroken_one(tmp_path):
    code = f"""
import itertools, os
from tests.blackbox.problems import front_of, spheres
calls = itertools.count()
front_of(lambda x: os._exit(9) if next(calls) == 90 else spheres(x), log={str(tmp_path / "run.db")!r})
"""
    assert python("-c", code).returncode == 9
    function, seen = counted(spheres)
    resumed, unbroken = front_of(function, log=tmp_path / "run.db"), front_of()
    np.testing.assert_array_equal(resumed.x, unbroken.x)
    assert resumed.n_eval == unbroken.n_eval and len(seen) == unbroken.n_eval - 90 + 1


def test_a_larger_budget_builds_on_the_log_and_can_be_replayed_too(log):
    function, seen = counted(spheres)
    front = front_of(function, log=log, max_eval=250)
    assert len(seen) == front.n_eval - 100 + 1
    seen.clear()
    np.testing.assert_array_equal(front_of(function, log=log, max_eval=250).x, front.x)
    assert len(seen) == 1


def test_pandas_reads_it(log):
    with contextlib.closing(sqlite3.connect(log)) as database:
        table = pd.read_sql("SELECT * FROM evaluations", database)
    x, f = (np.array(table[column].map(json.loads).tolist()) for column in ("x", "result"))
    assert len(table) == 100
    np.testing.assert_array_equal(f, list(map(spheres, x)))


def test_a_changed_f_is_noticed(log):
    with pytest.warns(RuntimeWarning, match="F has changed"):
        rough_front_of(lambda x: spheres(x) * 1.001, log=log, max_eval=100)


def test_a_mended_mistake_is_not_replayed(tmp_path):
    with pytest.raises(AttributeError):
        front_of(lambda x: x.summ(), log=tmp_path / "run.db")
    np.testing.assert_array_equal(front_of(log=tmp_path / "run.db").x, front_of().x)


@pytest.mark.parametrize(
    "harm, keywords, message",
    [
        (bool, dict(bounds=[(-4, 5)] * 3), "another problem: it has bounds"),
        (bool, dict(function=lambda x: x), r"another problem.*\(2,\).*\(3,\)"),
        (lambda path: edit(path, "PRAGMA user_version = 2"), {}, "newer"),
        (lambda path: edit(path, "PRAGMA application_id = 0"), {}, "other program"),
        (lambda path: edit(path, "UPDATE evaluations SET result = '[0, 0]' WHERE id = 7"), {}, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), {}, "damaged"),
        (lambda path: path.write_text("x,f\n" * 50), {}, "is no log"),
    ],
)
def test_a_bad_log_is_named_and_left_alone(log, harm, keywords, message):
    harm(log)
    before = log.read_bytes()
    with pytest.raises(ValueError, match=f"run.db.*{message}"):
        front_of(log=log, **keywords)
    assert log.read_bytes() == before and list(log.parent.iterdir()) == [log]


def test_an_open_log_is_locked(log):
    def second_run(_):
        with pytest.raises(ValueError, match="run.db.*open in another run"):
            front_of(log=log)
        code = f"import sqlite3; sqlite3.connect({str(log)!r}, timeout=0).execute('BEGIN EXCLUSIVE')"
        assert b"locked" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
        return True

    assert len(rough_front_of(log=log, max_eval=100, callback=second_run))


@pytest.mark.parametrize("max_eval", [150, 250])
def test_a_constraint_that_was_edited_holds_as_it_is_now(tmp_path, max_eval):
    before, now = lambda x: x[0] - 0.2, lambda x: min(x[0] - 0.2, 9 - 5 * x[0])
    rough_front_of(log=tmp_path / "run.db", constraints={"type": "ineq", "fun": before}, max_eval=150)
    front = rough_front_of(
        log=tmp_path / "run.db", constraints={"type": "ineq", "fun": now}, max_eval=max_eval
    )
    assert len(front) > 5 and min(map(now, front.x)) > -1e-6


def test_an_error_whose_text_cannot_be_encoded_is_logged(tmp_path):
    def failing(x):
        if x[0] < -1:
            raise OSError("no file \udcff")
        return spheres(x)

    with pytest.warns(RuntimeWarning, match="no file"):
        assert len(rough_front_of(failing, log=tmp_path / "run.db")) == 20
