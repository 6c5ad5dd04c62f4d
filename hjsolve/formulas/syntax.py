"""Read a formula as people type or paste it. The text is never run as Python."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

import sympy

from hjsolve.errors import InputError, did_you_mean
from hjsolve.formulas.vocabulary import CONSTANTS, SPELLINGS, Expression, NotReal, call, compare, number, power

MAX_LENGTH = 10_000
MAX_DEPTH = 40
MAX_TERMS = 20_000  # once functions such as mod, which repeat their arguments, are written out

_SIGNS = {
    **dict.fromkeys("−–—‒‐‑－", "-"),
    **dict.fromkeys("·⋅×∙∗•＊\u2062", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **{"**": "^", "ˆ": "^", "≤": "<=", "≥": ">=", "≠": "!=", "&": "and", "（": "(", "）": ")", "＋": "+"},
}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_FRACTIONS = "½⅓⅔¼¾"
_CLOSING = {"(": ")", "{": "}", "[": "]"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LETTER = rf"[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹{_FRACTIONS}]"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\u2060\u2061\ufeff]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?|[{_FRACTIONS}])
    |(?P<raised>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?:(?:np|numpy|math|sympy|sp)\.)?(?P<name>(?!ˆ){_LETTER}(?:(?!ˆ){_LETTER}|[0-9])*|√)
    |(?P<sign>\*\*|<=|>=|==|!=|.)""",
    re.VERBOSE | re.DOTALL,
)
_ADVICE = {
    "|": "Write abs(u) for a modulus, and 'or' between conditions.",
    "=": "Give the right-hand side alone, and write == to compare.",
    ",": "Write decimals with a point, such as 0.5.",
    "%": "Write mod(a, b).",
    "!": "There is no factorial. Write != for unequal.",
    "'": "Write the derivative out.",
    "\\": "Write it without LaTeX commands, such as sin(pi*x)/2.",
}


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def plain_name(name: str) -> str:
    """One spelling for a name: x₁ and x_1 are x1, and a Greek letter is its English name."""
    name = re.sub(r"^([xp])_(\d+)$", r"\1\2", unicodedata.normalize("NFKC", name))
    if greek := re.fullmatch(r"([α-ω])(_?\d*)", name):
        return unicodedata.name(greek[1]).split()[-1].lower().replace("lamda", "lambda") + greek[2]
    return "sqrt" if name == "√" else name


def size(node: Expression, known: dict[Expression, int]) -> int:
    """The nodes of the tree, counting shared parts each time they appear but visiting them once."""
    if node not in known:
        known[node] = 1 + sum(size(part, known) for part in node.args)
    return known[node]


def _tokens(text: str) -> list[Token]:
    found = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = plain_name(match[kind]) if kind == "name" else _SIGNS.get(match[kind], match[kind])
        if kind != "space":
            found.append(Token("sign" if word in ("and", "or") else kind, word, *match.span()))
    return [*found, Token("end", "", len(text), len(text) + 1)]


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str, what: str, names: Mapping[str, Expression], open_names: bool) -> None:
        self.text, self.what, self.names, self.open_names = text, what, names, open_names
        self.tokens, self.place, self.depth = _tokens(text), 0, 0
        self.sizes: dict[Expression, int] = {}

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def take(self, *signs: str) -> str | None:
        if self.next.kind != "sign" or self.next.text not in signs:
            return None
        self.place += 1
        return self.tokens[self.place - 1].text

    def fail(self, token: Token, reason: str) -> NoReturn:
        first = max(0, token.start - 50)
        line = "".join(c if c.isprintable() else " " for c in self.text[first : token.start + 50])
        mark = " " * (token.start - first) + "^" * min(token.end - token.start, 50)
        raise InputError(f"Cannot read {self.what}: {reason}\n    {line}\n    {mark}")

    def unexpected(self) -> NoReturn:
        token, before = self.next, self.tokens[max(self.place - 1, 0)]
        if token.kind == "end":
            self.fail(token, "it ends too early. Check for a missing term or closing bracket.")
        if token.text == "[" and before.kind == "name":
            self.fail(token, "there is no indexing. Components are written x1, x2, p1, p2.")
        if token.text == "if":
            self.fail(token, "there is no `if`. Write where(condition, a, b).")
        if token.text == "." and self.tokens[self.place + 1].text in ("*", "/", "^"):
            self.fail(token, "operators need no dot. Write *, / and ^.")
        if token.kind in ("name", "number") or token.text in _CLOSING:
            self.fail(token, f"an operator is missing. For a product write {before.text[:30]}*{token.text[:30]}")
        self.fail(token, f"{token.text[:30]!r} does not belong here. {_ADVICE.get(token.text, '')}".strip())

    def whole(self) -> Expression:
        try:
            expression = self.either()
            self.require_small(expression, self.tokens[0])
            if not all(
                atom.is_Symbol or (atom.is_Number and abs(float(atom)) < 1.7e308) for atom in expression.atoms()
            ):
                raise NotReal
        except (NotReal, OverflowError):
            reason = "a number here is too large, or is not real, or is divided by zero."
            self.fail(self.tokens[max(self.place - 1, 0)], reason)
        if self.next.kind != "end":
            self.unexpected()
        return expression

    def require_small(self, expression: Expression, token: Token) -> Expression:
        if size(expression, self.sizes) > MAX_TERMS:
            self.fail(token, f"written out, it has more than {MAX_TERMS} terms. Simplify it.")
        return expression

    def either(self) -> Expression:
        return self.joined("or", "max", lambda: self.joined("and", "min", self.comparison))

    def joined(self, word: str, label: str, operand: Callable[[], Expression]) -> Expression:
        parts = [operand()]
        while self.take(word):
            parts.append(operand())
        return self.nested(label, parts)

    def nested(self, label: str, parts: list[Expression]) -> Expression:
        if len(parts) == 1:
            return parts[0]
        middle = len(parts) // 2
        return call(label, self.nested(label, parts[:middle]), self.nested(label, parts[middle:]))

    def comparison(self) -> Expression:
        left, tests = self.sum(), []
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            tests.append(compare(sign, left, right))
            left = right
        return self.nested("min", tests) if tests else left

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> Expression:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factors.append(self.signed() if sign == "*" else power(self.signed(), sympy.S.NegativeOne))
        return sympy.Mul(*factors)

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(self.next, f"it is nested more than {MAX_DEPTH} deep. Simplify it, or pass a Python function.")
        start, sign = self.next, self.take("+", "-")
        value = self.require_small(self.raised() if sign is None else self.signed(), start)
        self.depth -= 1
        return -value if sign == "-" else value

    def raised(self) -> Expression:
        base = self.atom()
        if self.next.kind == "raised":
            self.place += 1
            return power(base, number(float(self.tokens[self.place - 1].text.translate(_RAISED))))
        return power(base, self.signed()) if self.take("^") else base

    def atom(self) -> Expression:
        token = self.next
        if opening := self.take(*_CLOSING):
            inner = self.either()
            return inner if self.take(_CLOSING[opening]) else self.unexpected()
        if token.kind not in ("number", "name"):
            self.unexpected()
        self.place += 1
        if token.kind == "name":
            return self.named(token)
        fraction = token.text in _FRACTIONS
        return number(unicodedata.numeric(token.text) if fraction else float(token.text.replace("−", "-")))

    def named(self, token: Token) -> Expression:
        name = token.text
        if any(unicodedata.decomposition(c).startswith("<super>") for c in self.text[token.start : token.end]):
            self.fail(token, "only digits can be raised. Write a power with a caret, such as e^x.")
        if self.place == 1 and name not in self.names and re.match(r"[^=<>!]*=(?!=)", self.text):
            self.fail(token, _ADVICE["="])
        if name.lower() in SPELLINGS and self.take("("):
            return self.applied(token)
        if name in self.names:
            return self.names[name]
        if name in CONSTANTS or name in ("Pi", "PI"):
            return CONSTANTS[name.lower()]
        if self.next.text == "." and self.tokens[self.place + 1].kind == "name":
            self.fail(token, f"write {self.tokens[self.place + 1].text[:30]} without this prefix.")
        if name.lower() in SPELLINGS:
            self.fail(
                token, f"a function needs brackets. Write {name.lower()}(x), and {name.lower()}(x)^2 for a square."
            )
        if self.next.text == "(":
            self.fail(token, f"there is no function {name[:60]!r}.{did_you_mean(name, SPELLINGS)} A product needs a *.")
        if self.open_names:
            return sympy.Symbol(name)
        return self.fail(token, unknown_name(name, self.names))

    def applied(self, token: Token) -> Expression:
        build, fewest, most = SPELLINGS[token.text.lower()]
        operands = [self.either()]
        while self.take(","):
            operands.append(self.either())
        if not self.take(")"):
            self.unexpected()
        if not fewest <= len(operands) <= most:
            wanted = str(fewest) if fewest == most else f"{fewest} to {most}"
            self.fail(token, f"{token.text} takes {wanted} argument(s), not {len(operands)}.")
        return (
            self.nested(token.text[:3].lower(), operands)
            if token.text.lower()[:3] in ("max", "min")
            else build(*operands)
        )


def unknown_name(name: str, names: Mapping[str, Expression]) -> str:
    """Why a name cannot be used, and what can."""
    known = {*names, *CONSTANTS}
    if function := next((f for f in SPELLINGS if name.startswith(f) and name[len(f) :] in known), None):
        return f"a function needs brackets. Write {function}({name[len(function) :]})."
    halves = [(plain_name(name[:k]), plain_name(name[k:])) for k in range(1, min(len(name), 40))]
    split = ["*".join(pair) for pair in halves if set(pair) <= known]
    hint = f" For a product write {split[0]}." if split else did_you_mean(name, known)
    allowed = ", ".join([*names, "pi", "e"])
    return f"unknown name {name[:60]!r}.{hint} Here you may use {allowed}; give any other a value in `parameters`."


def parse(text: str, what: str, names: Mapping[str, Expression], *, open_names: bool = False) -> Expression:
    """The expression that `text` spells. With `open_names`, an unknown name is a parameter yet to be given."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"Cannot read {what}: it has {len(text)} characters, over the limit of {MAX_LENGTH}. Shorten it."
        )
    return _Parser(text, what, names, open_names).whole()
