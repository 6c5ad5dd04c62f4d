"""A hint to the processor, for kernels that jump about in memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

FOR_WRITING, KEEP_NEAR, DATA = 1, 3, 1  # the arguments of LLVM's prefetch


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Start to load the cache line at a pointer. It never faults, wherever that points."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [builder.bitcast(args[0], cgutils.voidptr_t), *map(whole, (FOR_WRITING, KEEP_NEAR, DATA))])
        return context.get_dummy_value()

    return types.void(pointer), generate
