"""Read what a function's code does, leaving out its comments, layout and place in a file.

Source text would not do: a prompt keeps none, and a file may have been edited since its import.
"""

import dis
import inspect
import sys
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType
from typing import Any

# Instructions that follow the layout of the source, or the scope around the function.
_INCIDENTAL = {"COPY_FREE_VARS", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PUSH_NULL", "RESUME"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD"}
_PART_STORES = {"DELETE_SUBSCR", "STORE_SLICE", "STORE_SUBSCR"}
_MUTATORS = {
    "add", "append", "appendleft", "clear", "extend", "insert", "pop", "popleft", "remove",
    "setdefault", "update",
}  # fmt: skip


def outline(code: CodeType) -> str:
    """The names, constants and operators in the code, which every version of Python agrees on."""
    names, constants, operators = set(), set(), set()
    for part in _nested(code):
        names |= set(part.co_names)
        for step in _instructions(part):
            if step.opname in ("BINARY_OP", "COMPARE_OP"):
                operators.add(step.argrepr.removeprefix("bool(").removesuffix(")"))
            constants |= set(map(repr, _atoms(_constant(step, part))))
    # Compilers differ in how they use these for their own ends.
    names -= {"AssertionError"}
    constants -= {"None", "True", "False"}
    operators -= {"[]"}
    return " ".join([*sorted(names), *sorted(constants), *sorted(operators)])


def listing(code: CodeType) -> str:
    """Every step of the code. Listings can be compared only within one version of Python."""
    steps = [(step, *move) for step in _instructions(code) for move in _moves(step)]
    variables = {name: k for k, name in enumerate(inspect.getargs(code).args)}
    lines = [f"{code.co_argcount} {code.co_kwonlyargcount}"]
    for step, operation, argument in steps:
        if step.opcode in _JUMPS:
            argument = sum(other.offset < step.argval for other, _, _ in steps)
        elif step.opcode in dis.hasconst:
            argument = _spell(_constant(step, code))
        elif "FAST" in operation:  # a local variable may be renamed
            argument = variables.setdefault(argument, len(variables))
        lines.append(f"{operation} {argument}")
    return "\n".join(lines)


def globals_read(code: CodeType) -> set[str]:
    """The global variables that the code, or a function within it, looks up."""
    steps = (step for part in _nested(code) for step in _instructions(part))
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def names_used(code: CodeType) -> set[str]:
    """The global variables and the attributes that the code mentions."""
    return {name for part in _nested(code) for name in part.co_names}


def variables_altered(code: CodeType) -> set[str]:
    """The global and enclosing variables that the code assigns to or alters in place."""
    return _altered(code, {"LOAD_DEREF", "LOAD_GLOBAL"}, {"STORE_DEREF", "STORE_GLOBAL"})


def attributes_altered(code: CodeType) -> set[str]:
    """The attributes, of any object, that the code assigns to or alters in place."""
    return _altered(code, _ATTRIBUTE_LOADS, {"STORE_ATTR"})


def released_summaries(code: CodeType) -> Iterator[str]:
    """How skcbp 0.1 would have summed up the code, on this version of Python or an earlier one."""
    yield _released_summary(code.co_names, code.co_consts)
    # Since 3.12 a comprehension is part of the function; since 3.14 small integers are operands.
    for steps in (_instructions(code), list(_outside_comprehensions(code))):
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        constants = (item for step in steps for item in _unsliced(_constant(step, code)))
        distinct = {repr(item): item for item in constants}.values()
        yield _released_summary(names, distinct)
        if sys.version_info >= (3, 14):  # which adds True and False for `any` and `all`
            yield _released_summary(names, [c for c in distinct if not isinstance(c, bool)])


def _altered(code: CodeType, loads: set[str], stores: set[str]) -> set[str]:
    altered = set()
    for part in _nested(code):
        steps = _instructions(part)
        targets = {_start(step) for step in steps if step.opname in _PART_STORES}
        for step, following in pairwise(steps):
            if following.opname in _ATTRIBUTE_LOADS:
                is_target = following.argval in _MUTATORS
            else:
                is_target = _start(step) in targets
            if step.opname in stores or (step.opname in loads and is_target):
                altered.add(step.argval)
    return altered


def _released_summary(names: Any, constants: Any) -> str:
    return f"{sorted(names)} and {[c for c in constants if isinstance(c, int | float)]}"


def _outside_comprehensions(code: CodeType) -> Iterator[dis.Instruction]:
    is_next_loop, end = False, 0
    for step in _instructions(code):
        if step.offset < end:
            continue
        is_next_loop |= step.opname == "LOAD_FAST_AND_CLEAR"
        if is_next_loop and step.opname == "FOR_ITER":
            is_next_loop, end = False, step.argval
        yield step


def _unsliced(constant: Any) -> list[Any]:
    """The bounds of an index, which Python 3.14 folds into one constant."""
    if isinstance(constant, slice):
        return [constant.start, constant.stop, constant.step]
    if isinstance(constant, tuple) and any(isinstance(item, slice) for item in constant):
        return [bound for item in constant for bound in _unsliced(item)]
    return [constant]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and constant.co_name != "__annotate__":  # since 3.14
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _INCIDENTAL]


def _moves(step: dis.Instruction) -> list[tuple[str, Any]]:
    """The step as operations and arguments. Python 3.13 fuses two that share a line."""
    name = step.opname.replace("_BORROW", "")
    if name.count("_FAST") == 2:
        first, second = name.replace("FAST_", "FAST ").split()
        return [(first, step.argval[0]), (second, step.argval[1])]
    alike = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_DEREF": "LOAD_GLOBAL"}
    return [(alike.get(name, name), step.argval)]


def _constant(step: dis.Instruction, code: CodeType) -> Any:
    if step.opcode in dis.hasconst and step.arg is not None:
        return code.co_consts[step.arg]
    return step.arg if step.opname == "LOAD_SMALL_INT" else None


def _atoms(constant: Any) -> Iterator[Any]:
    if isinstance(constant, slice):
        constant = constant.start, constant.stop, constant.step
    if isinstance(constant, tuple | frozenset):
        for item in constant:
            yield from _atoms(item)
    elif not isinstance(constant, CodeType):
        yield constant


def _spell(constant: Any) -> str:
    if isinstance(constant, CodeType):
        return listing(constant)
    return repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    """Where the step's expression begins. ``a[i] = x`` stores from where ``a`` was loaded."""
    return (step.positions.lineno, step.positions.col_offset) if step.positions else (None, None)
