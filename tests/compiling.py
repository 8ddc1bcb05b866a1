"""Compiling takes far longer than the tests' small runs, so XLA is asked for little effort.

Set XLA_FLAGS yourself, even to nothing, to test with XLA's usual effort. The long tests do too.
"""

import gc
import os

import jax

from crowdship_jax.runtime.garbage import tune_allocator

# Of each option that changes the program before LLVM sees it: the tests' value, then XLA's own.
_PIPELINE = {"xla_cpu_opt_preset": ("FAST_COMPILE", "CPU_OPT_PRESET_DEFAULT")}
if jax.__version_info__ < (0, 11):
    _PIPELINE["xla_cpu_use_fusion_emitters"] = ("false", True)
_LLVM = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": "true",
    "xla_cpu_parallel_codegen_split_count": 1,
}

# Compiler options for a test of what XLA makes of a user's program.
USUAL_PIPELINE = {name: usual for name, (_, usual) in _PIPELINE.items()}


def lower_effort():
    """Through the environment, so that subprocesses and pytest's workers inherit it."""
    if "XLA_FLAGS" not in os.environ and not os.environ.get("CROWDSHIP_LONG_TESTS"):
        options = {name: quick for name, (quick, _) in _PIPELINE.items()} | _LLVM
        os.environ["XLA_FLAGS"] = " ".join(f"--{name}={value}" for name, value in options.items())
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
        optimise(False)
    # Tracing is slowed by noting each operation's Python stack, and by collecting garbage often.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    gc.set_threshold(100_000)
    tune_allocator()


def optimise(is_wanted):
    """LLVM's first level takes up to twice as long to compile as none, and runs thrice as fast."""
    if "JAX_DISABLE_MOST_OPTIMIZATIONS" in os.environ:
        jax.config.update("jax_disable_most_optimizations", not is_wanted)
