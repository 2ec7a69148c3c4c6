"""The equations of docs/methods.md with plain matrices and plain iteration. It shares no code with the solver."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, special, stats

LINKS = {
    "log": (np.log, np.exp, np.exp),
    "identity": (lambda m: m, lambda eta: eta, np.ones_like),
    "logit": (special.logit, special.expit, lambda eta: special.expit(eta) * special.expit(-eta)),
    "probit": (special.ndtri, special.ndtr, stats.norm.pdf),
}


def gap(shape):
    return np.log(shape) - special.digamma(shape)


def pseudo_observation(kind, v, m0):
    """(1.5): l, d and a."""
    if kind == "gamma":
        return np.exp(v) - 1 - v, np.exp(v) - 1, np.exp(v)
    if kind == "normal":
        return v**2 / 2, v, np.ones_like(v)
    u = special.expit(special.logit(m0) + v)
    return np.log(1 - m0 + m0 * np.exp(v)) - m0 * v, u - m0, u * (1 - u)


def excess(kind, v, m0, kappa, phi, s, e, own_information, by_likelihood):
    """(4.1)."""
    loss, d, a = pseudo_observation(kind, v, m0)
    if kind == "gamma" and by_likelihood:
        return 2 * kappa * (loss + gap(1 / s) - gap(kappa))
    if kind == "beta":

        def beta_gap(n, u):
            return m0 * gap(n * u) + (1 - m0) * gap(n - n * u) - gap(n)

        gaps = beta_gap(own_information / a, d + m0) - beta_gap(kappa, m0)
        return 2 * kappa * (loss + gaps + a * (s - 1 / own_information) / 2)
    return d**2 * kappa / phi - e


def dense_fit(y, w, fixed, tables, effects, *, variance, link, power, has_dispersion):
    """`tables` has each shrunk table's shapes, rows by rows. `effects` has each random effect's kind and its Z."""
    g, inverse, slope = LINKS[link]
    rows, free = fixed.shape
    shapes = np.array([shape for table in tables for shape in table])
    table_of = np.repeat(range(len(tables)), [len(table) for table in tables])
    marks = np.hstack([np.empty((rows, 0)), *(z for _, z in effects)])
    levels = np.split(np.arange(marks.shape[1]), np.cumsum([z.shape[1] for _, z in effects]))
    tilted = power != 1 and any(kind == "gamma" for kind, _ in effects)
    a_priori, v = np.full(rows, g(w @ y / w.sum())), np.zeros(marks.shape[1])
    t, kappas, m0 = np.zeros(len(shapes)), np.full(len(effects), 20.0), 0.5
    for _ in range(300):
        values, vectors = np.linalg.eigh(np.tensordot(t, shapes, 1))
        kept = values > 1e-11 * values[-1]
        x = np.hstack([fixed, vectors[:, kept] * np.sqrt(values[kept])])  # (6.1), (6.2)
        matrix, size = np.hstack([x, marks]), x.shape[1]
        beta = np.linalg.lstsq(x, a_priori, rcond=None)[0]
        for _ in range(200):
            a_priori = x @ beta
            eta = a_priori + marks @ v
            mu, m = inverse(a_priori), inverse(eta)
            spread = mu ** (power - 1) * m / w if tilted else variance(m, w)  # (1.1), (1.4)
            r, weight = (y - m) * slope(eta) / spread, slope(eta) ** 2 / spread  # (1.3)
            gradient, curvature = [np.zeros(free), beta[free:]], [np.zeros(free), np.ones(size - free)]
            for (kind, _), own, kappa in zip(effects, levels, kappas, strict=False):
                _, d, a = pseudo_observation(kind, v[own], m0)
                gradient, curvature = [*gradient, kappa * d], [*curvature, kappa * a]
            information = matrix.T * weight @ matrix + np.diag(np.concatenate(curvature))  # (2.3)
            step = np.linalg.solve(information, matrix.T @ r - np.concatenate(gradient))  # (2.1), (2.2)
            step /= max(1, np.abs(matrix @ step).max())
            beta, v = beta + step[:size], v + step[size:]
            if np.abs(matrix @ step).max() < 1e-11:
                break
        covariance = np.linalg.inv(information)
        leverage = np.einsum("ij,ij->i", matrix @ covariance, matrix)
        df_residual = rows - weight @ leverage  # (3.2), (6.6)
        pearson = ((y - m) ** 2 / variance(mu if tilted else m, w)).sum()
        phi = pearson / df_residual if has_dispersion else 1.0  # (3.3)
        phi_s = r @ r / weight.sum() * rows / df_residual  # (6.7)
        phi_s = phi_s if has_dispersion or phi_s > 1.1 else 1.0

        changes = [w @ mu / w.sum() - m0] if link == "logit" else [0.0]  # (2.9)
        for number, ((kind, _), own) in enumerate(zip(effects, levels, strict=False)):
            kappa, places = kappas[number], size + own
            alone, both = information.diagonal()[places], covariance.diagonal()[places]
            e = 1 - curvature[2 + number] * both  # (3.1)
            score = excess(kind, v[own], m0, kappa, phi, phi * both, e, alone, not has_dispersion).sum()
            if kind == "normal" and link != "identity":  # (4.3)
                weight_slope = weight * (1 if link == "log" else 1 - 2 * m)
                score -= (leverage * weight_slope) @ matrix @ covariance[:, places] @ (kappa * v[own])
            changes.append(np.clip(score / (e @ e), -0.5, 1))  # (4.2)

        residual = np.diag(weight) - (matrix.T * weight).T @ covariance @ (matrix.T * weight)
        products = residual @ shapes
        deviations = np.sqrt(np.bincount(table_of, phi_s * t) + 0.001)[table_of]
        penalty = 0 if link == "identity" else phi_s / (0.1 * deviations)
        rise = shapes @ r @ r / phi_s - np.trace(products, axis1=1, axis2=2) - penalty  # (6.4)
        root = np.linalg.cholesky(np.einsum("aij,bji->ab", products, products))
        move = optimize.nnls(root.T, root.T @ t + np.linalg.solve(root, rise))[0] - t  # (6.5)
        if max(np.abs(changes).max(), np.abs(root.T @ move).max()) < 1e-7:
            rates = m * (w @ y) / (w @ m) if link == "log" else m  # (6.9)
            errors = np.sqrt(phi_s * covariance.diagonal()[:free])  # (3.4)
            return SimpleNamespace(rates=rates, kappas=kappas, dispersion=phi, df_residual=df_residual, errors=errors)
        t, kappas, m0 = t + 0.4 * move, kappas / (1 + 0.7 * np.array(changes[1:])), m0 + changes[0]
    raise AssertionError("The reference did not converge.")
