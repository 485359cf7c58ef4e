"""A formula that a user has typed, as a SymPy expression.

SymPy's own parser runs its text as Python, and takes names such as S, E, N, I, gamma and beta for
its own objects. Here Python only builds the syntax tree. Numbers, arithmetic and a few functions
are translated, and every other name is a real symbol.
"""

import ast
import operator
from collections.abc import Collection
from typing import Any

import sympy as sp

FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt erf abs"
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
LARGEST_EXPONENT = 100  # SymPy works powers out exactly, and would never finish 9**9**9
ALLOWED = f"numbers, names, + - * / ** and the functions {', '.join(FUNCTIONS.split())}"


def _translate(node: ast.expr, names: Collection[str]) -> Any:
    match node:
        case ast.Constant(int() | float() as number) if number < float("inf"):
            return sp.Rational(repr(+number))  # 0.1 is a tenth, and not the nearest float
        case ast.Name(name):
            return sp.pi if name == "pi" and name not in names else sp.Symbol(name, real=True)
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](_translate(operand, names))
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            first, second = _translate(left, names), _translate(right, names)
            is_huge = second.is_Rational and abs(second) > LARGEST_EXPONENT
            if not (isinstance(sign, ast.Pow) and is_huge):
                return OPERATORS[type(sign)](first, second)
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS.split():
            return getattr(sp, name, abs)(_translate(argument, names))
    raise ValueError(
        f"model may hold {ALLOWED}, with exponents up to {LARGEST_EXPONENT}, "
        f"got {ast.unparse(node)!r:.60}"
    )


def expression(model: Any, names: Collection[str]) -> Any:
    """`model`, text or SymPy, with one real symbol for each name. pi is π unless among `names`."""
    if isinstance(model, sp.Expr):
        return model.xreplace({old: sp.Symbol(old.name, real=True) for old in model.free_symbols})
    if not isinstance(model, str):
        raise ValueError(f"model must be text or a SymPy expression, got {model!r:.60}")
    try:
        tree = ast.parse(" ".join(model.replace("^", "**").split()), mode="eval")
    except SyntaxError as error:
        advice = "Write each product with *, and use no word of Python, such as lambda, as a name"
        raise ValueError(f"model is no formula: {error.msg} in {model!r:.80}. {advice}") from None
    return _translate(tree.body, names)
