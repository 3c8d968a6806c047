import numpy as np
from scipy import stats

from simstudy.extend import generator, hypothesis_test


@generator(batched=True)
def two_groups(rng, distribution: str, sizes: list[int], ratio: float):
    law = {"normal": stats.norm(), "t4": stats.t(4), "chi4": stats.chi2(4), "cauchy": stats.cauchy()}[distribution]
    first, second = np.hsplit(np.array([law.rvs(sum(sizes), each) for each in rng]), sizes[:1])
    return np.sqrt(ratio) * first, second


@hypothesis_test(batched=True)
def variance_ratio(groups):
    ratio = np.divide(*(x.var(axis=1, ddof=1) for x in groups))
    below = stats.f.cdf(ratio, *(x.shape[1] - 1 for x in groups))
    return ratio, 2 * np.minimum(below, 1 - below)


@hypothesis_test(batched=True)
def jackknife(groups):
    squares = [(x.shape[1], (x.T - x.mean(axis=1)) ** 2) for x in groups]
    left_out = [(n, d.sum(0) / (n - 1), (d.sum(0) - d * n / (n - 1)) / (n - 2)) for n, d in squares]
    return stats.f_oneway(*(n * np.log(whole) - (n - 1) * np.log(rest) for n, whole, rest in left_out))


@hypothesis_test(batched=True)
def layard(groups):
    m, n = (x.shape[1] for x in groups)
    excess = stats.kurtosis(np.hstack([x - x.mean(axis=1, keepdims=True) for x in groups]), axis=1)
    gap = np.log(np.divide(*(x.var(axis=1, ddof=1) for x in groups)))
    statistic = gap**2 / (1 / (m - 1) + 1 / (n - 1)) / (2 + (1 - 2 / (m + n)) * excess)
    return statistic, stats.chi2.sf(statistic, 1)


@hypothesis_test(batched=True)
def levene(groups, trim: float):
    centres = [stats.trim_mean(x, trim, axis=1) if trim < 0.5 else np.median(x, axis=1) for x in groups]
    return stats.f_oneway(*(abs(x.T - centre) for x, centre in zip(groups, centres, strict=True)))
