"""Chunks, threads, devices and processes give the same answer."""

import signal
import socket
import time

import jax
import numpy as np
import pytest

import jaxvcg
from jaxvcg import Options, problems
from jaxvcg._core import progress_bar
from jaxvcg._runtime import xla
from tests.helpers import STARTS, off_segment, python, spheres

QUICK_COMPILING = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
PROBLEM = problems.get("SP1")


@pytest.mark.parametrize(
    "options",
    [Options(chunk_size=7), Options(batching="vmap"), Options(batching="vmap", chunk_size=16)],
    ids=str,
)
def test_the_layout_does_not_change_results(options):
    starts = PROBLEM.starts(101)
    usual, other = (jaxvcg.solve_batch(PROBLEM.objective, starts, options=o) for o in (None, options))
    np.testing.assert_allclose(other.x, usual.x, atol=1e-7)


def test_a_compiler_that_refuses_the_tuning_still_solves(monkeypatch):
    monkeypatch.setitem(xla._OPTIONS, "xla_no_such_option", True)
    assert off_segment(jaxvcg.solve_batch(spheres, STARTS, options=Options(chunk_size=5)).x) < 1e-5


@pytest.mark.parametrize(
    "keywords", [{}, dict(bounds=(-1, 1), constraints={"type": "eq", "fun": lambda x: x.sum()})]
)
def test_the_gpu_path_lowers_for_cuda_with_no_host_calls(keywords):
    solve = jax.jit(lambda x: jaxvcg.solve_batch(spheres, x, options=Options(batching="vmap"), **keywords).x)
    module = jax.export.export(solve, platforms=["cuda"])(np.zeros((4096, 3))).mlir_module()
    assert "stablehlo.while" in module and "4096x2x3" in module and "<128x2x3" in module
    assert "callback" not in module and "custom_call" not in module


def test_several_devices():
    code = """
import jax, numpy as np, jaxvcg
from jaxvcg._runtime import cache, dispatch
jax.config.update("jax_enable_x64", True)
problem = jaxvcg.problems.get("SP1")
starts = problem.starts(20001)
plain = jax.jit(jax.vmap(lambda x: jaxvcg.solve(problem.objective, x).x))(starts[:101])
np.testing.assert_allclose(jaxvcg.solve_batch(problem.objective, starts).x[:101], plain, atol=1e-7)
kernels = [*cache._kernels._entries.values()][-1]
assert [kernel.pace.affordable > 1 for kernel in kernels.values()] == [True] * 3
assert jaxvcg.solve_batch(problem.objective, starts[:2]).converged.all()
shifted, middle = lambda x, c: ((x - c) @ (x - c), (x + c) @ (x + c) + x[0]), jaxvcg.Chebyshev([1, 0], [0, 0])
own = lambda c, **more: jaxvcg.solve_batch(shifted, 0 * c, parameters=c, preference=middle, **more).x
np.testing.assert_allclose(own(starts), starts, atol=1e-4)
dispatch.platform = lambda: "gpu"  # its path, on these devices
wide = jaxvcg.solve_batch(problem.objective, starts[:101], options=jaxvcg.Options(batching="vmap"))
np.testing.assert_allclose(wide.x, plain, atol=1e-7)
assert len(wide.x.devices()) == 3
ends = own(starts[:101], options=jaxvcg.Options(batching="vmap"))
np.testing.assert_allclose(ends, starts[:101], atol=1e-4)
"""
    result = python("-c", code, JAX_NUM_CPU_DEVICES="3", **QUICK_COMPILING)
    assert result.returncode == 0, result.stderr


def test_two_processes_on_loopback(tmp_path):
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{listener.getsockname()[1]}"
    command = ["docs/examples/distributed.py", address, 2]
    saving = "--save", tmp_path / "x.npy"
    processes = [python(*command, rank, *saving, background=True, **QUICK_COMPILING) for rank in range(2)]
    try:
        outputs = [process.communicate(timeout=200) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], outputs
    alone = jaxvcg.solve_batch(PROBLEM.objective, PROBLEM.starts(1000))
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), alone.x, atol=1e-7)


def test_progress(capsys, monkeypatch):
    solve = lambda **keywords: jaxvcg.solve_batch(spheres, STARTS, **keywords) and capsys.readouterr().err
    assert "24/24" in solve(progress=True)
    assert solve() == ""
    monkeypatch.setattr(progress_bar, "_is_watched", lambda: True)
    monkeypatch.setattr(progress_bar, "_PATIENCE", 0)
    assert "/24" in solve() and solve(progress=False) == ""


def test_ctrl_c_stops_a_batch_that_would_run_for_hours():
    code = """
import signal, numpy as np, jaxvcg
signal.signal(signal.SIGINT, signal.default_int_handler)
valley = lambda x: (x[0] + x[1] ** 2, x[0] + (x[1] - 1) ** 2 + x[2] ** 2)
starts = np.random.default_rng(0).normal(size=(5_000_000, 3))
jaxvcg.solve(valley, starts[0])
print("ready", flush=True)
jaxvcg.solve_batch(valley, starts, max_iter=50_000)
"""
    process = python("-c", code, background=True)
    try:
        assert process.stdout.readline() == "ready\n"
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()
