"""How often monitoring raises an alert where nothing has changed, and how often it finds a drift of 15%.

python -m benchmarks.monitoring [BOOKS]
"""

import sys

from tests.review.later_years import alerts_of_books

books = int(sys.argv[1]) if len(sys.argv) > 1 else 200
print("Tariff from   Claims' spread  Claims in the segment  Any alert, no change  Drift found")
for earlier_years, spread, rows in [(4, 1.0, 6_000), (4, 1.6, 12_500), (1, 1.0, 12_500)]:
    unchanged = alerts_of_books(books, rows, earlier_years, spread, drift=1.0)
    drifting = alerts_of_books(books, rows, earlier_years, spread, drift=1.15)
    false_alarms = sum(len(alerts) > 0 for alerts, _ in unchanged) / books
    found = sum("town" in set(alerts["level"]) for alerts, _ in drifting) / books
    claims = sum(claims for _, claims in unchanged) / books
    print(f"{earlier_years:>5} years {spread:>16.1f} {claims:>22.0f} {false_alarms:>21.1%} {found:>12.1%}")
