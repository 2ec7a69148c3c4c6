"""The textbook tables that ship with the package."""

from pathlib import Path

import pandas as pd

from glmcred.errors import require_choice


def textbook(name: str) -> pd.DataFrame:
    """A small table from the literature.

    Parameters
    ----------
    name : str
        "hachemeister", "fire", "motor_classes", "fleets", "large_claims", "own_and_market" or "claim_trend".

    Returns
    -------
    DataFrame
        A pandas frame.

    Notes
    -----
    The exercises are those of H. Bühlmann and A. Gisler, A Course in Credibility Theory and its Applications (2005).

    - "hachemeister": average bodily injury claims of 5 states over 12 quarters, from Hachemeister (1975) by way of the
      R package actuar.
    - "fire": losses and sums insured of 5 risk groups over 5 years; exercise 4.1.
    - "motor_classes": ordinary and large claims of 10 classes; exercises 4.6 and 6.2.
    - "fleets": actual and expected claims of 10 fleets; exercise 4.8.
    - "large_claims": 127 liability claims above 200,000 in 6 groups; exercise 4.10.
    - "own_and_market": loss ratios of 8 risk groups, at one company and at the others; exercises 6.1 and 7.1.
    - "claim_trend": average claims of 4 groups over 6 years; exercise 8.2.

    Examples
    --------
    >>> import glmcred as gc
    >>> len(gc.credibility.textbook("hachemeister"))
    60
    """
    package = Path(__file__).parents[1]
    installed = package / "textbook"
    folder = installed if installed.is_dir() else package.parent / "datasets" / "textbook"
    require_choice("name", name, sorted(path.stem for path in folder.glob("*.csv")))
    return pd.read_csv(folder / f"{name}.csv", encoding="utf-8")
