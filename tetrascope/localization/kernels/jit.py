"""How kernels are compiled."""

from typing import Any

from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_OPTIONS = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    # Left unset, fastmath is inherited from whichever caller compiles first, and the rounding with it.
    "fastmath": False,
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, so arrays need no reference counts, which threads would contend for.
    "_nrt": False,
}
compiled = njit(**_OPTIONS)
# For what only other kernels call: it compiles sooner, and is cached as a part of them.
internal = njit(**_OPTIONS | {"cache": False, "no_cpython_wrapper": True})
# For a step of one caller only: it is compiled as a part of it, and not first on its own with all it calls.
step = njit(**_OPTIONS | {"cache": False, "inline": "always"})


class _Reference(types.Type):
    """A pointer to a named tuple. Numba would pass its every word, in code that is slow to compile."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"reference({target})")


register_model(_Reference)(models.OpaqueModel)


@intrinsic
def by_reference(typing: Any, value: Any) -> Any:
    """A named tuple in a form that is cheap to hand on. It lasts until the calling function returns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)

    return _Reference(value)(value), build


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target.types, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    fields = builder.bitcast(value, context.get_value_type(reference.target).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, fields, 0, reference.target.fields.index(name)))


@intrinsic
def keep_compact(typing: Any) -> Any:
    """Called in a long function, it keeps it from being unrolled or copied, which halves compiling."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")

    return types.void(), build
