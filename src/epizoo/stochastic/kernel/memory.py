"""The memory that the kernel works on, and how its functions are compiled and called.

A `Struct` is a class in Python and a C struct in machine code, where each array is a bare pointer. Passing
one costs nothing, whatever it holds, and no reference is counted. Nothing checks an index.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_jitable,
    register_model,
)

from epizoo.stochastic.structs import Plan, Run, Struct, Sweep

Function = TypeVar("Function", bound=Callable[..., Any])

_FIELD_TYPES = {
    "int": types.int64,
    "float": types.float64,
    "Ints": types.CPointer(types.int64),
    "Floats": types.CPointer(types.float64),
    "Bits": types.CPointer(types.uint64),
}


def compiled(function: Function) -> Function:
    """A function that compiled code may call. It stays an ordinary one for Python."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """As `compiled`, for one that is called at every event."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))


def entry(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """A function that C can call. It is kept on disk beside its source."""
    return cast(Any, numba.cfunc(signature, cache=True, error_model="numpy"))


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, struct: type[Struct]) -> None:
        super().__init__(struct.__name__)
        self.fields = {
            name: (number, _FIELD_TYPES[kind]) for number, (name, kind) in enumerate(struct.fields().items())
        }


register_model(_StructType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1]


def _pointer(context: Any, builder: Any, struct: _StructType, value: Any, name: str) -> Any:
    number, kind = struct.fields[name]
    place = builder.gep(value, [ir.Constant(ir.IntType(64), 8 * number)])
    return builder.bitcast(place, context.get_value_type(kind).as_pointer())


def _get(context: Any, builder: Any, struct: _StructType, value: Any, name: str) -> Any:
    loaded = builder.load(_pointer(context, builder, struct, value, name))
    if struct == PLAN or isinstance(struct.fields[name][1], types.CPointer):
        # Only Python changes these, and between calls, so they may be read once for a whole loop.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loaded


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, arguments[1], given, struct.fields[name][1])
    builder.store(value, _pointer(context, builder, struct, arguments[0], name))


lower_getattr_generic(_StructType)(_get)
lower_setattr_generic(_StructType)(_set)

PLAN, RUN, SWEEP = _StructType(Plan), _StructType(Run), _StructType(Sweep)
AT_A_NUMBER = types.void(PLAN, RUN, types.int64)
EVALUATE = types.float64(PLAN, RUN, types.int64)
OVER_RUNS = types.void(PLAN, RUN)
OVER_A_SWEEP = types.int64(PLAN, RUN, SWEEP)


def _caller(field: str, signature: Any) -> Any:
    """Calls the function whose address is in that field of the plan."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        gives = signature.return_type != types.void
        kind = ir.FunctionType(ir.DoubleType() if gives else ir.VoidType(), [each.type for each in arguments])
        address = _get(context, builder, PLAN, arguments[0], field)
        result = builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)
        return result if gives else context.get_dummy_value()

    return intrinsic(lambda _context, _plan, _run, _number: (signature, generate))


# Fills the bounds of a site's channels.
bound: Callable[[Plan, Run, int], None] = _caller("bound", AT_A_NUMBER)
# Numba optimises a function again in each of its callers, so these two large ones are compiled apart.
fire: Callable[[Plan, Run, int], None] = _caller("fire", AT_A_NUMBER)
leap: Callable[[Plan, Run, int], None] = _caller("leap", AT_A_NUMBER)
# Gives the value of a numbered formula.
evaluate: Callable[[Plan, Run, int], float] = _caller("evaluate", EVALUATE)
