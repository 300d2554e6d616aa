"""Everything about XLA, devices, threads and caches. Two drivers run the methods of `_methods`.

dispatch        chooses where a batch of starts runs
fused           the fused driver: F and the method in one compiled loop. `cpu_batch` runs it in chunks on
                the threads of a CPU, and `staged` under `jit` and on accelerators
host_loop       the stepped driver: a loop on the host evaluates F, and then calls `step_kernel`
stepped         the rounds of that loop for a traced F. A front always uses it; under `driver="fused"`
                its step kernel evaluates F too, many times in a round
local_solver    the `LocalSolver` of the front search, built on the stepped driver
evaluator       the `Evaluator` of a JAX function; `sparse_evaluator` serves HiGHS and POUNCE
policy          chooses the driver and XLA's optimisation level, from the estimates in `sizes`
xla             compiles
"""
