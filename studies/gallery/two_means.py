from scipy import stats

from simstudy.extend import generator, hypothesis_test


@generator(batched=True)
def shifted(n, rng, d: float):
    return [each.normal([[0], [d]], size=(2, n)) for each in rng]


@hypothesis_test(batched=True)
def pooled(groups):
    return stats.ttest_ind(*zip(*groups, strict=True), axis=1)
