"""Price units as headers and users spell them."""

import re
from dataclasses import dataclass

_CENTS = r"cents?|ct|cts|c|¢|p|pence|gbp_pence|öre|øre|ore|snt|rp|eurocents?|c€|€ct"
_CURRENCY = r"eur|euro|usd|aud|gbp|sek|nok|dkk|chf|pln|czk|cad|nzd|kr|€|\$|£"
_ENERGY = re.compile(r"(?<![a-z])(?:per)?([km])wh(?![a-z])")
_NOT_LETTER_BEFORE, _NOT_LETTER_AFTER = r"(?<![^\W\d_])", r"(?![^\W\d_])"


@dataclass(frozen=True)
class PriceUnit:
    label: str
    to_per_mwh: float


def unit_in(text: str) -> PriceUnit | None:
    """The unit that a text such as `Price (ct/kWh)` or `eur_per_mwh` states, if it does."""
    lower = text.lower()
    energy = _ENERGY.search(lower)
    if not energy:
        return None
    per = "kWh" if energy[1] == "k" else "MWh"
    factor = 1000.0 if per == "kWh" else 1.0
    if cents := _word(_CENTS, lower):
        return PriceUnit(f"{cents}/{per}", factor / 100)
    currency = _word(_CURRENCY, lower)
    return PriceUnit(f"{currency.upper()}/{per}" if currency else f"per {per}", factor)


def names_money(text: str) -> bool:
    return bool(_word(_CURRENCY, text.lower()))


def _word(choices: str, text: str) -> str | None:
    found = re.search(f"{_NOT_LETTER_BEFORE}({choices}){_NOT_LETTER_AFTER}", text)
    return found[1] if found else None
