"""A private copy of the user's function and of everything it can reach.

The copy holds stand-ins for modules and arrays. Whatever the function changes, it changes in the copy, where the
change is seen and refused.
"""

import builtins
import copy
import io
import random
import sys
from abc import ABCMeta
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NoReturn

import jax
import numpy as np

from mcmckit.evaluation.tracing.curves import curve_stand_in, is_curve, make_curve, vectorize
from mcmckit.evaluation.tracing.library import (
    BUILTINS,
    TYPES,
    Concatenator,
    JaxFunction,
    LibraryFunction,
    class_stand_in,
    from_jax,
)
from mcmckit.evaluation.tracing.recording import ACTIVE, RANDOM, refuse
from mcmckit.evaluation.tracing.source import is_library, package
from mcmckit.evaluation.tracing.standin import TracedArray
from mcmckit.evaluation.tracing.stats import NewStyle, distribution_stand_in, is_distribution, is_new_style
from mcmckit.evaluation.tracing.storage import Storage
from mcmckit.evaluation.tracing.symbols import is_symbolic
from mcmckit.evaluation.tracing.tables import private_table

_STATEFUL = "it keeps state between calls ({}), which compiled code would not"
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_IMMUTABLE = {float, int, bool, complex, str, bytes, type(None), range}
_SUBCLASSABLE = 1 << 10  # Py_TPFLAGS_BASETYPE


class _Forbidden:
    """Something the function may hold, but not use."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        refuse(self._reason)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    __call__ = __next__ = __iter__ = __enter__ = __exit__ = _refuse


class _Module:
    def __init__(self, module: ModuleType, substitute: Callable[[Any], Any]) -> None:
        vars(self).update(_module=module, _substitute=substitute)

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = found = self._substitute(getattr(self._module, name))
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        refuse(_STATEFUL.format(f"it sets {self._module.__name__}.{name}"))


class _CopiedClass(ABCMeta):
    """The class of the copies of the user's classes. Each has its original as its one base, and passes for it."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, cls.__bases__[0])

    def __subclasscheck__(cls, subclass: type) -> bool:
        return cls.__bases__[0] in subclass.__mro__


def _super(copy_method: Callable[[Any], Any], *args: Any) -> Any:
    """`super`, giving copies of the methods it finds."""
    caller = sys._getframe(1)
    kind, instance = args or (caller.f_locals["__class__"], caller.f_locals[caller.f_code.co_varnames[0]])
    parent = super(kind.__bases__[0] if type(kind) is _CopiedClass else kind, instance)

    class Parent:
        def __getattribute__(self, name: str) -> Any:
            found = getattr(parent, name)
            return MethodType(copy_method(found.__func__), found.__self__) if type(found) is MethodType else found

    return Parent()


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _contents(holder: Any) -> list[Any]:
    if isinstance(holder, dict):
        return [*holder, *holder.values()]
    if isinstance(holder, CellType):
        return [] if holder == CellType() else [holder.cell_contents]
    if isinstance(holder, list | set | deque):
        return list(holder)
    return list((vars(holder) if isinstance(holder, type) else _attributes(holder)).values())


def _attributes(instance: Any) -> dict[str, Any]:
    slots = [k for base in type(instance).__mro__ for k, v in vars(base).items() if type(v) is MemberDescriptorType]
    filled = {name: getattr(instance, name) for name in slots if name != "__dict__" and hasattr(instance, name)}
    return {**filled, **getattr(instance, "__dict__", {})}


def _library_class(kind: type) -> Any:
    """The stand-in for a library's class whose instances may be made from the parameters or called on them."""
    if kind is np.vectorize:
        return class_stand_in(kind, vectorize)
    if is_new_style(kind):
        return class_stand_in(kind, partial(NewStyle.make, kind))
    return class_stand_in(kind, partial(make_curve, kind)) if is_library(kind.__module__) and is_curve(kind) else None


class Copier:
    """With `bare`, libraries and arrays are left as they are, for a function that works on JAX's own tracers."""

    def __init__(self, bare: bool) -> None:
        self._bare = bare
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._watched: dict[int, tuple[Any, list[Any], str]] = {}
        self._tables: list[tuple[Any, Any]] = []
        self._builtins = {**vars(builtins), **({} if bare else BUILTINS), "__import__": self._import}
        self._builtins["super"] = partial(_super, self._method)
        self._builtins["print"] = _Forbidden("it prints, which compiled code would not")
        self._builtins["open"] = self._builtins["input"] = _Forbidden("it reads or writes outside the program")

    def check_unchanged(self) -> None:
        for holder, before, label in self._watched.values():
            after = _contents(holder)
            if len(before) != len(after) or any(a is not b for a, b in zip(before, after, strict=True)):
                refuse(_STATEFUL.format(f"it changes {label}"))
        if not all(original.equals(table) for original, table in self._tables):
            refuse(_STATEFUL.format("it changes a pandas table"))

    def _watch(self, holder: Any, label: str) -> None:
        self._watched[id(holder)] = (holder, _contents(holder), label)

    def _keep(self, original: Any, made: Any) -> Any:
        self._copies[id(original)] = (original, made)
        return made

    def _import(self, *args: Any, **kwargs: Any) -> Any:
        return self.substitute(builtins.__import__(*args, **kwargs))

    def substitute(self, value: Any) -> Any:
        if type(value) in _IMMUTABLE or isinstance(value, np.generic) or is_symbolic(value):
            return value
        if id(value) not in self._copies:
            self._keep(value, self._copy(value))
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, ModuleType):
            if package(value.__name__) == "jax":
                ACTIVE.get().uses_jax = True
            if value.__name__ in ("numpy.random", "random", "secrets"):
                return _Forbidden(RANDOM)
            return _Module(value, self.substitute)
        if isinstance(value, _GENERATORS) or value is np.random.default_rng:
            return _Forbidden(RANDOM)
        if isinstance(value, Iterator | io.IOBase):
            return _Forbidden(_STATEFUL.format("it uses an iterator or a file"))
        if isinstance(value, np.ndarray | jax.Array):
            return self._array(value)
        if isinstance(value, type):
            return self._class(value) if self._bare else TYPES.get(value) or _library_class(value) or self._class(value)
        if isinstance(value, list | dict | set | deque | tuple):
            return self._container(value)
        if isinstance(value, partial):
            return partial(self.substitute(value.func), *self.substitute(value.args), **self.substitute(value.keywords))
        if not self._bare and is_distribution(value):
            made = self._keep(value, distribution_stand_in(value, self.substitute))
            self._watch(vars(made), "an attribute of a distribution")
            return made
        if isinstance(value, MethodType):
            if not self._bare and is_distribution(value.__self__):
                return getattr(self.substitute(value.__self__), value.__name__)
            return MethodType(self._method(value.__func__), self.substitute(value.__self__))
        if isinstance(value, BuiltinMethodType | MethodWrapperType) and not isinstance(
            value.__self__, ModuleType | None
        ):
            return getattr(self.substitute(value.__self__), value.__name__)
        if isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__")):
            return self._function(value, self._namespace(value))
        if isinstance(value, FunctionType) and package(value.__globals__.get("__name__")) == "mcmckit":
            return self._function(value, value.__globals__) if value.__closure__ else value
        if kind is SimpleNamespace or not is_library(kind.__module__) or package(kind.__module__) == "mcmckit":
            return self._instance(value)
        return self._library_object(value)

    def _method(self, function: Any) -> Any:
        ours = isinstance(function, FunctionType) and not is_library(function.__globals__.get("__name__"))
        return self.substitute(function) if ours else function

    def _library_object(self, value: Any) -> Any:
        origin = package(type(value).__module__)
        if origin == "numba" and hasattr(value, "py_func"):
            return self.substitute(value.py_func)
        if origin == "pandas" and hasattr(value, "equals"):
            self._tables.append((value, private_table(value)))
            return self._tables[-1][1]
        if origin in ("builtins", "functools"):
            origin = package(getattr(value, "__globals__", {}).get("__name__") or getattr(value, "__module__", ""))
        if origin == "time" and callable(value):
            return _Forbidden("it uses the clock")
        if origin in ("jax", "jaxlib") and callable(value):
            ACTIVE.get().uses_jax = True
            return value if self._bare else JaxFunction(value)
        if self._bare:
            return value
        if type(value) is np.vectorize and not value.excluded and value.signature is None:
            return vectorize(self.substitute(value.pyfunc), value.otypes)
        if is_curve(type(value)):
            return curve_stand_in(value)
        if is_new_style(type(value)):
            return NewStyle.of(value)
        if value is np.r_ or value is np.c_:
            return Concatenator(value)
        is_function = isinstance(value, FunctionType | BuiltinMethodType | np.ufunc | type(np.sum))
        return LibraryFunction(value) if is_function and origin in ("numpy", "scipy", "math") else value

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.Array):
            ACTIVE.get().uses_jax = True
            if self._bare or jax.dtypes.issubdtype(value.dtype, jax.dtypes.extended):
                return value
        view = value.copy() if isinstance(value, np.ma.MaskedArray) else from_jax(value).view()
        view.flags.writeable = False
        if self._bare or type(view) is not np.ndarray or view.dtype.kind not in "biufc":
            return view
        return TracedArray(Storage(view, _STATEFUL.format("it writes to an array that outlives the call")))

    def _container(self, value: Any) -> Any:
        if isinstance(value, tuple):
            items = [self.substitute(item) for item in value]
            unchanged = all(a is b for a, b in zip(items, value, strict=True))
            return value if unchanged else tuple.__new__(self._class(type(value)), items)
        made = self._keep(value, copy.copy(value))
        if not isinstance(value, set):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                if type(item) not in _IMMUTABLE:
                    made[key] = self.substitute(item)
        self._watch(made, f"a {type(value).__name__} that outlives the call")
        return made

    def _namespace(self, function: FunctionType) -> dict[str, Any]:
        """One for each module, holding only the names that its copied functions mention."""
        source = function.__globals__
        identity = {name: source.get(name) for name in ("__name__", "__package__", "__spec__")}
        return self._namespaces.setdefault(
            id(source), {**identity, "__builtins__": self._builtins, "__warningregistry__": {}}
        )

    def _function(self, function: FunctionType, namespace: dict[str, Any]) -> FunctionType:
        code, originals = function.__code__, function.__closure__ or ()
        fresh = [cell for cell in originals if id(cell) not in self._copies]
        for cell in fresh:
            self._keep(cell, CellType())
        cells = tuple(self._copies[id(cell)][1] for cell in originals)
        made: FunctionType = self._keep(function, FunctionType(code, namespace, function.__name__, None, cells))
        for name, original, cell in zip(code.co_freevars, originals, cells, strict=True):
            if any(original is other for other in fresh) and _contents(original):
                # super() needs the class that the method was written in.
                contents = original.cell_contents
                cell.cell_contents = contents if name == "__class__" else self.substitute(contents)
                self._watch(cell, f"the variable {name}")
        made.__defaults__ = self.substitute(function.__defaults__)
        made.__kwdefaults__ = self.substitute(function.__kwdefaults__)
        vars(made).update({name: self.substitute(value) for name, value in vars(function).items()})
        self._watch(vars(made), f"an attribute of {function.__name__}")
        if namespace is not function.__globals__:
            names = _names(code)
            if "rvs" in names:
                refuse(RANDOM)
            for name in sorted(names & function.__globals__.keys() - namespace.keys()):
                namespace[name] = self.substitute(function.__globals__[name])
            self._watch(namespace, "a global variable")
        return made

    def _class(self, kind: Any) -> Any:
        """A subclass whose methods are copies. Errors and classes with machinery of their own stay as they are."""
        if id(kind) in self._copies:
            return self._copies[id(kind)][1]
        bases = [base for base in reversed(kind.__mro__) if not is_library(base.__module__)]
        hooked = any("__init_subclass__" in vars(base) for base in bases) or type(kind) not in (type, ABCMeta)
        if (
            is_library(kind.__module__)
            or hooked
            or issubclass(kind, BaseException)
            or not kind.__flags__ & _SUBCLASSABLE
        ):
            return kind
        made = self._keep(kind, _CopiedClass(kind.__name__, (kind,), {"__slots__": (), "__module__": kind.__module__}))
        for name in {name for base in bases for name in vars(base)}:
            member = next(vars(base)[name] for base in kind.__mro__ if name in vars(base))
            if isinstance(member, staticmethod | classmethod):
                setattr(made, name, type(member)(self.substitute(member.__func__)))
            elif isinstance(member, property):
                setattr(made, name, property(*map(self.substitute, (member.fget, member.fset, member.fdel))))
            elif isinstance(member, FunctionType):
                setattr(made, name, self._method(member))
            elif not name.startswith(("__", "_abc_")) and not hasattr(member, "__get__"):
                setattr(made, name, self.substitute(member))
        self._watch(made, f"an attribute of the class {kind.__name__}")
        return made

    def _instance(self, value: Any) -> Any:
        kind = self._class(type(value))
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        if isinstance(value, Enum):
            return value
        try:
            made = self._keep(value, SimpleNamespace() if kind is SimpleNamespace else object.__new__(kind))
        except TypeError:  # Its state is in an extension module, out of reach.
            return value
        for name, attribute in _attributes(value).items():
            object.__setattr__(made, name, self.substitute(attribute))
        if package(kind.__module__) != "mcmckit":
            self._watch(made, f"an attribute of a {kind.__name__}")
        return made
