"""The optimum of a small system by the plainest means, as an answer that shares no solver's code.

Levels are rounded to a lattice after every sub-step, whose distribution comes from SciPy and the
copula's formula. Actions are subsets.
"""

import itertools

import numpy as np
from scipy import fft, stats


def optimum(scenario, cells):
    """Richardson's extrapolation from `cells` and half as many."""
    fine, coarse = on_lattice(scenario, cells), on_lattice(scenario, cells // 2)
    return fine + (fine - coarse) / 3


def increment(process, time):
    if process.family == "gamma":
        return stats.gamma(process.shape * time, scale=1 / process.rate)
    if process.family == "wiener":
        return stats.norm(process.drift * time, process.sigma * time**0.5)
    shape = process.shape * time**2
    return stats.invgauss(process.mean * time / shape, scale=shape)


def copula_cdf(copula, uniforms):
    uniforms = [np.clip(u, 1e-30, 1) for u in uniforms]
    if copula.family == "clayton":
        theta = 2 * copula.tau / (1 - copula.tau)
        return (1 + sum(u**-theta - 1 for u in uniforms)) ** (-1 / theta)
    if copula.family == "gumbel":
        theta = 1 / (1 - copula.tau)
        return np.exp(-(sum((-np.log(u)) ** theta for u in uniforms) ** (1 / theta)))
    rho = np.sin(np.pi * (copula.tau or 0) / 2)
    factors = np.linspace(-9, 9, 91) if rho else np.zeros(1)
    weights = stats.norm.pdf(factors) / stats.norm.pdf(factors).sum()
    total = 0
    for factor, weight in zip(factors, weights, strict=True):
        term = weight
        for i, u in enumerate(uniforms):  # two components may have a negative correlation
            shift = abs(rho) ** 0.5 * factor * (np.sign(rho) if i else 1)
            term = term * stats.norm.cdf((stats.norm.ppf(u) - shift) / (1 - abs(rho)) ** 0.5)
        total = total + term
    return total


def on_lattice(scenario, cells, policy=None):
    """The cost of `policy`, or the least cost.

    Along each axis come `below` negative levels, `cells` working ones, and failure.
    """
    n, costs, parts = scenario.n, scenario.costs, scenario.expanded
    below = 0 if all(part.process.monotone for part in parts) else cells // 3
    size = below + cells + 1
    edges = (np.arange(-below, size) - 0.5) / (cells - 0.5)
    lengths = scenario.substep_lengths
    uniforms = [increment(p.process, lengths[0]).cdf(edges * p.threshold) for p in parts]
    uniforms = [np.r_[0, u[1:], 1] for u in uniforms]
    masses = copula_cdf(scenario.copula, np.ix_(*uniforms))
    for axis in range(n):
        masses = np.diff(masses, axis=axis)
    length = fft.next_fast_len(2 * size + below, real=True)
    spectra = {}
    for working in list(itertools.product((False, True), repeat=n))[1:]:
        margin = masses.sum(axis=tuple(np.flatnonzero(~np.array(working))))
        spectra[working] = fft.rfftn(margin, [length] * margin.ndim).conj()

    def one_substep_earlier(values):
        earlier = values.copy()
        for working, spectrum in spectra.items():
            face = values[tuple(slice(None) if works else -1 for works in working)]
            padded = np.pad(face, (below, length - size - below), "edge")
            means = fft.irfftn(fft.rfftn(padded) * spectrum, padded.shape)
            inside = tuple(slice(-1) if works else -1 for works in working)
            earlier[inside] = means[(slice(size - 1),) * face.ndim]
        return earlier

    def failures(length):
        return (np.indices([length] * n) == length - 1).sum(axis=0)

    before = np.minimum(np.arange(cells + 1), cells - 0.5)[:, None].clip(1e-9)
    shares = (np.arange(cells + 1) + 0.5) / before
    repairs = []
    for repair in (part.repair for part in parts):
        cdf = repair.perfect + (1 - repair.perfect) * stats.beta.cdf(shares, repair.b, repair.a)
        repairs.append(np.diff(cdf, prepend=0))
    times, rate = np.cumsum(lengths), scenario.discount_rate
    downtime = costs.downtime * -np.diff(np.exp(-rate * times), append=scenario.discount) / rate
    down, discount = failures(size) > scenario.spares, scenario.discount

    values = np.zeros([cells + 1] * n)
    if policy is not None:
        levels = np.minimum(np.indices(values.shape).reshape(n, -1).T / (cells - 0.5), 1)
        masks = (policy(levels) @ 2 ** np.arange(n)).reshape(values.shape)
    for _ in range(2000):
        after = discount * np.pad(values, (below, 0), "edge")
        for charge in downtime[::-1]:
            after = one_substep_earlier(after + charge * down)
        after = after[(slice(below, None),) * n]
        choices = [after]
        for axis, repair in enumerate(repairs):
            repaired = [np.moveaxis(np.tensordot(repair, q, (1, axis)), 0, axis) for q in choices]
            choices += [q + costs.preventive for q in repaired]
        choices[1:] = [q + costs.setup for q in choices[1:]]
        best = np.min(choices, axis=0) if policy is None else np.choose(masks, choices)
        best[failures(cells + 1) > scenario.spares] = costs.corrective + after.flat[0]
        change, values = costs.inspection + best - values, best - best.flat[0]
        if np.ptp(change) < 2e-5 * change.flat[0]:
            return change.flat[0] / (1 - discount)
    raise AssertionError("the plain iteration has not converged")
