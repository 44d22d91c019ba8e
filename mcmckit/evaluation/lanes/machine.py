"""From LLVM's text to a function that this processor runs."""

import ctypes
import importlib.util
import os

from mcmckit.evaluation.lanes.refusal import Unsupported

OLDEST_LLVM = 20
HEAD = "void @run(ptr %arrays, ptr %scratch, i64 %steps) nounwind"


class Machine:
    """`run(arrays, scratch, steps)` takes addresses, releases the GIL, and lasts as long as this object."""

    def __init__(self, text: str) -> None:
        from llvmlite import binding as llvm

        llvm.check_jit_execution()  # Some systems forbid it, and would end the process.
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=1, jit=True
        )
        module = llvm.parse_assembly(text)  # A context of its own could be collected before the engine.
        module.verify()
        # The text is nearly what the processor wants. The usual pipeline would take several times as long.
        builder = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=1))
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_loop_rotate_pass()
        passes.run(module, builder)
        self._engine = llvm.create_mcjit_compiler(module, target)
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
        self.run = signature(self._engine.get_function_address("run"))


def check_machine() -> None:
    if os.name != "posix" or importlib.util.find_spec("llvmlite") is None:
        raise Unsupported("it needs llvmlite, on Linux or macOS")
    from llvmlite import binding as llvm

    if llvm.llvm_version_info[0] < OLDEST_LLVM:
        raise Unsupported("too old an llvmlite")
