"""Rewrites what Gazebo's XML parser accepts, and a strict one does not. Every line keeps its number."""

import re

OUTER_TAG = "document"
"""It is put round the whole text, since Gazebo allows several roots and text between them."""

_VALUE = r"""(?:"[^"]*"|'[^']*')"""
_PARTS = re.compile(
    rf"""(?P<kept><!\[CDATA\[.*?\]\]>)
    |(?P<entity><!ENTITY)
    |(?P<ignored><!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<![^<>]*(?:>|(?=<)))
    |<(?P<lead>\s*)(?P<name>/?[^\s<>/"'=]+)(?P<attributes>(?:\s*[^\s<>/"'=]+\s*=\s*{_VALUE})*)(?P<end>\s*/?>)
    |(?P<text>[^<]+)""",
    re.S | re.I | re.X,
)
_AMPERSAND = re.compile(
    r"&(?:(?P<named>amp|lt|gt|quot|apos);|#x(?P<hex>[0-9a-fA-F]{1,4});|#(?P<decimal>\d{1,5});)?"
)
_CONTROLS = re.compile("[\x01-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class EntityError(ValueError):
    """The text declares an entity, with which it could swell or reach outside itself."""


def made_strict(text: str) -> str:
    depth = 0

    def rewrite(part: re.Match[str]) -> str:
        nonlocal depth
        blank = "\n" * part[0].count("\n")
        if part["entity"]:
            raise EntityError
        if part["name"] is None:
            return blank if part["ignored"] else part["kept"] or _escaped(part["text"])
        closes = part["name"].startswith("/")
        if closes and depth == 0:
            return blank
        depth += -1 if closes else not part["end"].endswith("/>")
        attributes = re.sub(_VALUE, lambda value: f"{_escaped(value[0])} ", part["attributes"])
        return f"<{part['name']}{part['lead']}{attributes}{part['end']}"

    return f"<{OUTER_TAG}>{_PARTS.sub(rewrite, _CONTROLS.sub(' ', text))}</{OUTER_TAG}>"


def _escaped(text: str) -> str:
    return _AMPERSAND.sub(_reference, text).replace("<", "&lt;").replace(">", "&gt;")


def _reference(found: re.Match[str]) -> str:
    """Any other ampersand stands for itself."""
    if not (found["hex"] or found["decimal"]):
        return found[0] if found["named"] else "&amp;"
    code = int(found["hex"], 16) if found["hex"] else int(found["decimal"])
    return found[0] if chr(code).isprintable() else " "
