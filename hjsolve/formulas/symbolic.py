"""Translate a user's SymPy expression into our vocabulary."""

from collections.abc import Mapping

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from hjsolve.errors import InputError
from hjsolve.formulas.syntax import plain_name
from hjsolve.formulas.vocabulary import SPELLINGS, Expression, NotReal, call, compare, number, power

_RENAMED = {"ceiling": "ceil", "and": "min", "or": "max"}


def relation_refused(what: str, text: object) -> InputError:
    return InputError(
        f"{what} must be an expression, but {str(text)[:80]} is a relation, which is only true or false. Give one "
        "side, or the difference of the sides; for a step, use Piecewise or where(condition, 1, 0)."
    )


def translate(expression: Expression, what: str, names: Mapping[str, Expression]) -> Expression:
    """Symbols are matched by name, whatever their assumptions. Only a region may be a relation."""
    if isinstance(expression, Relational | BooleanFunction | BooleanAtom) and what != "region":
        raise relation_refused(what, expression)

    def walk(node: Expression) -> Expression:
        if node.is_Symbol:
            name = plain_name(node.name)
            return names.get(name, sympy.Symbol(name))
        if node is sympy.true or node is sympy.false:
            return sympy.Integer(int(bool(node)))
        if node.is_Atom:
            return node if node.is_Rational else number(float(node))
        if isinstance(node, sympy.Piecewise):
            if node.args[-1].cond is not sympy.true:
                raise InputError(f"The Piecewise in {what} must cover every case. End it with (value, True).")
            rest = walk(node.args[-1].expr)
            for piece in node.args[-2::-1]:
                rest = call("where", walk(piece.cond), walk(piece.expr), rest)
            return rest
        return _combine(node, [walk(part) for part in node.args], what)

    try:
        return walk(expression)
    except (NotReal, TypeError):
        raise InputError(f"A number in {what} is not finite and real: {expression}") from None


def _combine(node: Expression, parts: list[Expression], what: str) -> Expression:
    if node.is_Add or node.is_Mul:
        return node.func(*parts)
    if node.is_Pow:
        return power(*parts)
    if node.is_Relational:
        return compare(node.rel_op, *parts)
    name = type(node).__name__.lower()
    if name == "not":
        return 1 - parts[0]
    if name == "heaviside":
        return compare(">", parts[0], sympy.S.Zero) + parts[1] * compare("==", parts[0], sympy.S.Zero)
    if _RENAMED.get(name, name) not in SPELLINGS:
        raise InputError(f"SymPy's {type(node).__name__} in {what} is not supported. Pass a Python function instead.")
    return SPELLINGS[_RENAMED.get(name, name)][0](*parts)
