"""The words that head and label typed rate tables, in English, French, German, Spanish, Dutch and Swedish.

Each is a pattern for text in lower case, without accents, spaces or signs.
"""

import re
import unicodedata
from functools import lru_cache

# Headings of the columns that name a row's factor, its level and its cover.
FACTOR = (
    r"(rating|risk|tarif+)?(factor|facteur|faktor|variable?|variabele|merkmal|term|criterion|critere|feature)(name)?"
    r"|field|column|table"
)
VALUE = r"value|valeur|wert|waarde|valor"
LEVEL = (
    r"(factor)?(level|niveau|niva|nivel|modalite|auspragung|stufe|klasse?|class|category|categorie|categoria|band|"
    rf"range|group|{VALUE})(name)?"
)
ANY_LEVEL = r"level|niveau|niva|nivel|modalite|auspragung|range|band"
"""These never name a column of the policies, so a table under one of them takes its name from its title."""
COVER = r"covers?|coverages?|perils?|guarantee|garantie|deckung|dekking|cobertura"
ITEM = r"item|parameter|name|description|component"
OPERATION = r"operation|operator|type|method|calculation|apply|applied|appliedas|application|action|effect"

# Headings of the figures, from the surest to the least sure.
RELATIVITY = r"\w*relativi(ty|ties|te|tat|dad|teit|tet)\w*|rel|multiplier|multiplikator|multiplicateur|expcoef\w*"
MULTIPLIER = r"(rating|rate|tarif+)?(factors?|facteur)|\w*faktor"
COEFFICIENT = r"(rating|rate|tarif+)?(coeff?icient|coef+|koeffizient|coeficiente)"
RATE = r"rates?|index"
VERSION = (
    r"current|proposed|selected|indicated|old|new|prior|previous|present|existing|revised|final|filed|"
    r"actuel|propose|ancien|nouveau|aktuell|bisher|alt|neu|huidig|nieuw|(19|20)[0-9]{2}"
)
"""One of several sets of figures, of which only one is the tariff."""
NO_COVER = r"frequency|freq|severity|sev|net|gross|monthly|annual|yearly|min|max|minimum|maximum|eur|usd|gbp|chf"
"""Base rates under these headings are not to be added."""
DISCOUNT = r"discounts?|ncd|ncb|\w*rabatt?|\w*korting|remise|descuento|reduction|\w*nachlass"
SURCHARGE = r"surcharges?|loadings?|debit|change|increase|\w*zuschlag|\w*toeslag|majoration|recargo"
ADDED = r"add|added|adds|addition|additive|plus|subtract|subtracted|minus|deduct|flat|flatfee|fee|amount"
INTERPOLATED = r"interpol\w*"

# Headings of what informs the reader, and enters no rate.
REMARK = r"description|label|name|comments?|notes?|remarks?|exposures?|years|policies|claims|libelle|bezeichnung"
TOTAL = r"(grand|sub)?(total|totaal|summe|sum|summa)"
STATISTIC = (
    rf"{REMARK}|{TOTAL}|(earned|written)(exposure|premium|years)|(policy|car|vehicle)years|(claim|policy)?count|"
    r"(number|no)of\w+|weight|volume|share|credibility|(std|standard)err(or)?|se|pvalue|(lower|upper)(ci|95)\w*|id|no|row"
)

# Headings of the two ends of a range.
FROM = r"from|lowerbound|von|ab|desde|vanaf|fran"
LOWEST = r"min|minimum|lower"
START = r"low|start|de|van"
TO = r"to|upperbound|upto|bis|hasta|tot|till"
HIGHEST = r"max|maximum|upper"
END = r"high|end|a"

# Labels of single figures.
BASE_RATE = (
    r"(annual)?base(rates?|premiums?|price|frequency|severity|cost)|(prime|taux|tarif|prima|tasa)(de)?base|"
    r"(basis|grund|bas)(pra?e?mie|beitrag|tarie?f|satz)"
)
BASE = r"base|basis|intercept|constant"
MINIMUM = r"min(imum)?(premium|rate|premie)|primeminim(um|ale)|mindest(beitrag|pramie)|primaminima"
FEE = r"\w*((?<![co]of)fee|gebuhr|avgift)|frais\w*"
TAX = r"\w*(insurance|premium)(tax|taxfactor)|ipt|versicherung(s)?steuer|assurantiebelasting"
LOADING = rf"\w*(loading|zuschlag|opslag)|(chargement|recargo)\w*|{TAX}"
ADJUSTMENT = (
    r"commission|margin|expenses?|profit|trend|inflation|offbalance|balance|levy|duty|tax|charge|surcharge|discount|"
    r"adjustment|factor|multiplier|premium|fees?|loadings?|load|minimum|reinsurance"
)
"""A label that ends in one of these may be a level, or a figure for every policy."""

# Levels with a meaning of their own.
ALL_OTHERS = r"(all|any)other\w*|otherwise|else|default|unseen|tou(te)?slesautres|alleanderen?"
ALL_COVERS = rf"all|any|both|all({COVER})|toutes|alle"
MISSING = r"missing|blank|empty|unknown|notknown|na|none|null|inconnu|manquant|unbekannt|desconocido|onbekend|okand"
NONE = r"none|nil|zero|noclaims?|claimfree|aucune?|keine?|geen|ningun[oa]|inga"

# What a factor's name says of the unit "m".
MONEY = r"sum|insured|si|tiv|value|limit|turnover|revenues?|sales|payroll|assets|amount|price|income|\w*summe|capital"
LENGTH_OR_TIME = r"length|height|width|depth|distance|elevation|altitude|age|term|duration|tenure|period|months?|time"


def is_word(text: str, pattern: str) -> bool:
    """Whether the whole text is one of the words, in spite of case, accents, signs and a last remark in brackets."""
    return re.fullmatch(pattern, _bare(text[:100])) is not None


def has_word(text: str, pattern: str) -> bool:
    """Whether any word of the text is one of them."""
    return any(re.fullmatch(pattern, word) for word in words_of(text))


def ends_in(text: str, pattern: str) -> bool:
    """Whether the last word, apart from a remark in brackets, is one of them."""
    return any(re.fullmatch(pattern, word) for word in words_of(_without_remark(text[:100]))[-1:])


def words_of(text: str) -> list[str]:
    """'noClaims_discount (%)' has the words no, claims and discount."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200])
    return re.findall(r"[^\W_]+", _without_accents(spaced))


@lru_cache(4096)
def _bare(text: str) -> str:
    if "exp(" not in text.casefold():
        text = _without_remark(text)
    return re.sub(r"[\W_]", "", _without_accents(text))


def _without_remark(text: str) -> str:
    return re.sub(r"(?<=\w)\s*[(\[][^()]*[)\]]\W*$", "", text)


def _without_accents(text: str) -> str:
    return "".join(sign for sign in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(sign))
