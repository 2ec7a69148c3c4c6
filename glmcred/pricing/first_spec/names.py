"""What a column's name suggests, in English, French, German, Spanish, Italian, Dutch and the Nordic languages."""

import re
import unicodedata

_NUMBER = r"(id|no|nr|nb|num\w*|ref\w*|key|nro)"
_POLICY = r"(pol|policy|police|poliza|polizza|polisse|polis|contract|contrat|contrato|vertrags?|avtals?|forsakrings?)"
_CLAIM = r"claim|clm|loss|sinist|siniest|schad|skad|vahin|tjon"
_HOW_MANY = r"nb|num|count|cnt|freq|anz|antal|aantal|nombre|lkm"

KEY = rf"{_NUMBER}?(de)?{_POLICY}{_NUMBER}?|id|key|vsnr|(record|row)(id|no|nr)"
PERIOD = (
    r"(id|pol|policy|cal|calendar|kalender|underwriting|uw|exposure|cover|accident)?"
    r"(year|yr|annee|exercice|jahr|jaar|ano|anno|ejercicio|a?ar|vuosi|periode?|periodo)"
)
EXPOSURE = (
    r".*(expos|esposiz|ekspon|exponer|jahreseinheit|blootstelling|altistus|onrisk|atrisk).*|expo|je"
    r"|(earned|risk|risiko|car|polis|verzekerde|forsakrings|forsikrings|vakuutus)(years|jahre|jaren|a?ar|vuodet)"
)
TIME = r".*(years|jahre|jaren|annees|anos|dura|duree|dauer|duur|varighet|varighed|loptid).*|exp.*|term|time|weights?"
DAYS = r".*(days|jours|tage|dagen|dias|giorni|dagar|dager|dage|paiva).*"
MONTHS = r".*(months|mois|monate|maanden|meses|mesi|manader|maneder|kuukau).*"
EARNED = r".*(earned|acquis|verdien|devengad|intjan|opptjen).*"
START = (
    r".*(start|incep|effect|effet|debut|begin|inicio|efecto|inizio|ingang|alku).*|(date|valid)?(from|von|fra)(date)?"
)
END = r".*(expir|ablauf|einde|echeance|vencim|slut|loppu).*|.*(end|ende|fin|fine)(date|dt|datum)?|(date|valid)?(to|bis)"

CLAIMS = rf".*({_CLAIM}|incurred).*|freq|frequency|count|n"
COUNT = rf"(?=.*({_CLAIM})).*({_HOW_MANY}).*|n({_CLAIM}).*"
AMOUNT = (
    r".*(amount|amt|cost|incurred|paid|payment|loss|severity|indemn|montant|cout|charge|reglement|betrag|aufwand|"
    r"zahlung|import[eo]|pago|bedrag|last$|kost|belop|belob|erstat|ersatt|korvau|reserve).*"
)
INCURRED = r".*(incurred|total|ultimate|charge|aufwand|gesamt|totaal).*"
AVERAGE = r".*(avg|average|mean|moyen|durchschnitt|medio|gemiddeld|medel|snitt).*"
HISTORY = (
    r".*(free|noclaim|prior|prev|past|lastyear|histor|lag\d|bonus|anterieur|antecedent|vorschad|vorjahr|frei|"
    r"anterior|vrij|vorig|tidig|tidlig|skadefri).*"
)
CLAIM_NUMBER = rf"{_NUMBER}(de)?({_CLAIM}|dossier)(s|re|ro|en?|a)?|({_CLAIM}|dossier)(s|re|ro|en?|a)?{_NUMBER}|claim"
ACCIDENT = rf".*(accident|occur|surven|ocurr|ongeval|unfall|event).*|(date|fecha)?(of|de|du)?({_CLAIM})\w{{0,7}}"

PREMIUM = (
    r".*(prem(?!is|ier)|pra?e?mie|prime(?!r)|prima(?!r)|beitrag|cotis|vakuutusmaksu).*|gwp|gep"
    r"|(last|old|current|technical|quoted)?(rate|tariff?)|(last|old|current|technical|quoted)price"
)
CODE = (
    r".*(code|zip|plz|postnr|postnummer|postal|region|zone|zon|territory|commune|kommun|department|departement|"
    r"occupation|make|model|brand|fleet|agent|broker)"
)
MAKE = r".*(make|brand|marque|marke|marca|merke?|hersteller)"
MODEL = r".*(modell?[eo]?)"
LONGITUDE = r"(.*longitude?|long?|lng|lengtegraad|langengrad)"
LATITUDE = r"(.*latitude?|lat|breedtegraad|breitengrad)"
BLANK = r"([a-z]|var|col|column|field|feature|unnamed)?\d+|[a-z]"
"""Names that say nothing."""


def is_called(column: str, pattern: str) -> bool:
    """Whether the whole name fits the pattern, in spite of its case, accents and signs."""
    plain = unicodedata.normalize("NFKD", column[:100].casefold().replace("ø", "o").replace("æ", "ae"))
    return re.fullmatch(pattern, re.sub(r"[\W_]", "", plain)) is not None


def preferring(columns: list[str], pattern: str) -> list[str]:
    """Those with such a name, or else all."""
    return [column for column in columns if is_called(column, pattern)] or columns


def is_identifier(column: str) -> bool:
    """A policy's key, or a name with 'id' as a word of its own."""
    return is_called(column, KEY) or bool(re.search(r"^(id|ID|Id)[_ .]|[_ .](id|ID|Id)$|[a-z]I[dD]$", column))
