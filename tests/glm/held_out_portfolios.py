"""Four public portfolios for `Auto`, each split into training and held-out rows, with `claims` and `years`."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import glmcred as gc
from tests.glm.real_portfolios import pricing_game_policies
from tests.support import portfolio


class Split(NamedTuple):
    train: pd.DataFrame
    test: pd.DataFrame
    columns: list
    maps: list

    @property
    def terms(self):
        return [gc.Auto(self.columns), *self.maps]


def _split(frame, held_out, columns, maps=()):
    text = [column for column in columns if not pd.api.types.is_numeric_dtype(frame[column])]
    frame = frame.astype(dict.fromkeys(text, "category"))
    return Split(frame[~held_out], frame[held_out], columns, list(maps))


def french():
    """Prepared as by Wüthrich and Merz (2023), with their held-out rows."""
    frame, by_policy = portfolio("freMTPL2freq.parquet"), portfolio("freMTPL2sev.parquet").groupby("IDpol")
    columns = list(frame.columns[3:])
    frame = frame.join(by_policy["ClaimAmount"].agg(claims="size", amount="sum"), on="IDpol")
    frame = frame.fillna({"claims": 0, "amount": 0}).assign(years=frame["Exposure"].clip(upper=1))
    frame = frame[frame["claims"] <= 5]
    return _split(frame, frame["IDpol"].isin(portfolio("freMTPL2test.parquet")["IDpol"]), columns)


def belgian():
    frame = portfolio("beMTPL97.parquet").rename(columns={"expo": "years", "nclaims": "claims"})
    columns = ["coverage", "ageph", "sex", "bm", "power", "agec", "fuel", "use", "fleet"]
    return _split(frame, frame["id"] % 5 == 0, columns, [gc.Spatial("postcode", coordinates=("long", "lat"))])


def pricing_game_2017():
    frame = pricing_game_policies().fillna({"vh_age": 8})
    frame = frame.assign(pol_department=frame["pol_insee_code"].str[:2])
    left_out = ["pol_insee_code", "drv_sex2", "drv_age_lic2", "vh_model", "vh_sale_begin", "vh_sale_end"]
    columns = [column for column in frame.filter(regex="^(pol|drv|vh)_") if column not in left_out]
    return _split(frame, frame.index % 5 == 0, columns)


def pricing_game_2015():
    frame = portfolio("pg15training.parquet").rename(columns={"Numtppd": "claims", "Indtppd": "amount"})
    columns = [column for column in frame.loc[:, "CalYear":"Density"] if column != "SubGroup2"]
    return _split(frame.assign(years=frame["Exppdays"] / 365), frame.index % 5 == 0, columns)


SPLITS = {"freMTPL2": french, "beMTPL97": belgian, "pg17": pricing_game_2017, "pg15training": pricing_game_2015}


def poisson_deviance(rows, rates):
    """The mean of a row, times 100."""
    return 200 * float(special.kl_div(rows["claims"].to_numpy(), rows["years"].to_numpy() * np.asarray(rates)).mean())


def gamma_deviance(rows, rates):
    """The mean of a claim."""
    ratio = (rows["amount"] / rows["claims"]).to_numpy() / np.asarray(rates)
    return 2 * float(np.average(ratio - 1 - np.log(ratio), weights=rows["claims"]))


class Halves(NamedTuple):
    """A small portfolio or a set of amounts, with `total` and `volume`. Each half predicts the other."""

    frame: pd.DataFrame
    in_second: np.ndarray
    columns: list
    power: float

    @property
    def model(self):
        family = {1: "poisson", 2: "gamma"}.get(self.power) or gc.Tweedie(self.power)
        return gc.GLM(family, response="total", exposure="volume", terms=[gc.Auto(self.columns)])

    def explained(self, fit):
        """The per cent of one rate's held-out deviance that a model explains. `fit` gives its function of the rates."""
        of_model = of_one_rate = 0.0
        for held_out in (self.in_second, ~self.in_second):
            train, test = self.frame[~held_out], self.frame[held_out]
            rates = fit(train)
            balance = train["total"].sum() / (np.asarray(rates(train)) @ train["volume"])
            of_model += tweedie_deviance(test, balance * np.asarray(rates(test)), self.power)
            of_one_rate += tweedie_deviance(test, train["total"].sum() / train["volume"].sum(), self.power)
        return 100 * (1 - of_model / of_one_rate)


def tweedie_deviance(rows, rates, power):
    ratio, volume = (rows["total"] / rows["volume"]).to_numpy(), rows["volume"].to_numpy()
    if power == 1:
        return 2 * volume @ special.kl_div(ratio, rates)
    if power == 2:
        return 2 * volume @ (ratio / rates - 1 - np.log(ratio / rates))
    saturated = ratio ** (2 - power) / (1 - power) / (2 - power)
    return 2 * volume @ (saturated - ratio * rates ** (1 - power) / (1 - power) + rates ** (2 - power) / (2 - power))


def _halves(frame, in_second, columns, power):
    text = [column for column in columns if not pd.api.types.is_numeric_dtype(frame[column])]
    frame = frame.assign(
        **{column: frame[column].astype("string").fillna("none").astype("category") for column in text}
    )
    kept = ((frame["volume"] > 0) & ((frame["total"] > 0) | (power < 2))).to_numpy()
    return Halves(frame[kept], np.asarray(in_second)[kept], columns, power)


def amounts(name, power):
    """Claim sizes for a power of 2, and otherwise pure premiums. The halves are alternate runs of 50 rows."""
    frame = portfolio(f"{name}.parquet")
    left_out = ["Exposure", "RecordBeg", "RecordEnd", "ClaimAmount", "ClaimInd", "ClaimOcc", "ClaimNb"]
    columns = [column for column in frame if column not in left_out]
    volume = frame["Exposure"] if power < 2 else frame.get("ClaimNb", 1)
    frame = frame.assign(total=frame["ClaimAmount"].clip(lower=0), volume=volume)
    return _halves(frame, np.arange(len(frame)) // 50 % 2 == 1, columns, power)


def mines():
    """Injuries by 2,000 hours of work. The halves are the years up to 2014, and the later ones."""
    frame = portfolio("usMSHA1316.parquet")
    frame = frame.assign(total=frame["NUM_INJURIES"], volume=frame["EMP_HRS_TOTAL"] / 2000)
    columns = ["US_STATE", "COMMODITY", "SEAM_HEIGHT", "TYPE_OF_MINE", "MINE_STATUS", "AVG_EMP_TOTAL"]
    columns += [f"PCT_HRS_{place}" for place in ("UNDERGROUND", "STRIP", "MILL_PREP", "OFFICE")]
    return _halves(frame, frame["YEAR"].astype(int) > 2014, columns, 1)


HALVES = {
    f"{name} {response}": partial(amounts, name, power)
    for response, power in (("severity", 2), ("pure premium", 1.5))
    for name in ("freMPL1", "freMPL2", "freMPL6", "ausprivauto0405")
} | {"usMSHA1316 injuries": mines}
