"""Fits as a table: one in detail, or several side by side."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.empirical.diagnostics import Test
from simstudy.empirical.findings import Findings
from simstudy.empirical.request import Request
from simstudy.render.entries import formatted
from simstudy.render.layout import Cell, Number, Row, Table

_TESTS = {
    "ljung_box": "Ljung–Box",
    "ljung_box_squares": "Ljung–Box, squares",
    "hosking": "Hosking",
    "hosking_squares": "Hosking, squares",
    "arch_lm": "ARCH LM",
    "jarque_bera": "Jarque–Bera",
    "adf": "ADF",
    "kpss": "KPSS",
    "kupiec": "Kupiec",
    "christoffersen": "Christoffersen",
    "mcneil_frey": "McNeil–Frey",
}
_STATUS = {
    "boundary": "an estimate is on a bound, where standard errors and p-values do not hold",
    "not_converged": "the search did not converge",
}
Key = tuple[str, str]  # a row's group and label
Entry = tuple[str, str, Number, float | None]  # those, with its value and its p-value


def fit_table(fits: Sequence[Findings], request: Request) -> Table:
    first, notes = fits[0], [*_status_notes(fits), *_scale_notes(fits), *_notes(fits, request)]
    if len(fits) > 1:
        return _side_by_side(fits, notes)
    kinds = list(first.se)
    sides = [(_interval_title(first), side) for side in ("low", "high") if first.interval]
    rows = [
        Row(
            [
                name,
                (_number(value),),
                *((_number(first.se[kind][name], 4),) for kind in kinds),
                *((_number(limit, 4),) for limit in first.interval.get(name, ())),
                (_pvalue(first.pvalue[name]),) if name in first.pvalue and kinds else "",
            ]
        )
        for name, value in first.estimate.items()
    ]
    for group, label, value, pvalue in _entries(first):
        rows.append(
            Row(
                [label, (value,), *[""] * (len(kinds) + len(sides)), "" if pvalue is None else (_pvalue(pvalue),)],
                group,
            )
        )
    headers = [("",), ("Value",), *(("SE", kind) for kind in kinds), *sides, ("p-value",)]
    return Table("fit", fit_title(first), headers, rows, 1, notes)


def fit_title(fit: Findings) -> str:
    return f"{fit.series}: {fit.model} by {_method(fit)}, n = {fit.n:,}"


def _interval_title(fit: Findings) -> str:
    return f"{100 * fit.confidence:g}% interval"


def _side_by_side(fits: Sequence[Findings], notes: list[str]) -> Table:
    columns = [_column(fit) for fit in fits]
    keys = _merged([list(column) for column in columns])
    of_models = {("", name) for fit in fits for name in fit.pvalue}
    keys.sort(key=lambda key: key not in of_models)  # a law's shapes come after every model's parameters
    rows = [Row([label, *(column.get((group, label), "") for column in columns)], group) for group, label in keys]
    one_series = len({(fit.series, fit.n) for fit in fits}) == 1
    headers = [(*(() if one_series else [f"{fit.series}, n = {fit.n:,}"]), fit.model, _method(fit)) for fit in fits]
    defaults = [next(iter(fit.se), "none") for fit in fits]
    kinds = ", ".join(defaults if len(set(defaults)) > 1 else defaults[:1])
    notes = [f"Standard errors ({kinds}) are in parentheses."] * any(fit.se for fit in fits) + notes
    title = f"{fits[0].series}, n = {fits[0].n:,}" if one_series else "Fits"
    return Table("fits", title, [("",), *headers], rows, 1, notes)


def _merged(lists: list[list[Key]]) -> list[Key]:
    """All the keys, with each new one just before the next that its own list shares with the others."""
    merged: list[Key] = []
    for keys in lists:
        place = len(merged)
        for key in reversed(keys):
            if key not in merged:
                merged.insert(place, key)
            place = merged.index(key)
    groups = list(dict.fromkeys(group for group, _ in merged))
    return sorted(merged, key=lambda key: groups.index(key[0]))


def _column(fit: Findings) -> dict[Key, Cell]:
    """Estimates with their default standard errors, and of each test its p-value."""
    se, cells = next(iter(fit.se.values()), {}), dict[Key, Cell]()
    for name, value in fit.estimate.items():
        error = Number(_number(se.get(name, math.nan), 3).text, " (", ")", 1, "SE")
        cells["", name] = (_number(value, 4), error)[: 1 + math.isfinite(se.get(name, math.nan))]
    for name, (low, high) in fit.interval.items():
        cells[_interval_title(fit), name] = _number(low, 4), Number(_number(high, 4).text, " to ", "", 1, "high")
    for group, label, number, pvalue in _entries(fit):
        cells[group, label if pvalue is None else f"{label}, p"] = (number if pvalue is None else _pvalue(pvalue),)
    return cells


def _entries(fit: Findings) -> Iterator[Entry]:
    figures = {"Log-likelihood": fit.loglik, "AIC": fit.aic, "BIC": fit.bic}
    yield from (("Fit", label, _fixed(value, 3), None) for label, value in figures.items() if not math.isnan(value))
    figures = {"Lyapunov exponent": fit.lyapunov, "Largest root": fit.var_root, "Hill index": fit.hill}
    yield from (("Fit", label, _number(value, 4), None) for label, value in figures.items() if not math.isnan(value))
    yield from (_test("Tests", label, test) for label, test in fit.tests.items())
    for group, moment in (("Forecast mean", "mean"), ("Forecast variance", "variance")):
        for each in fit.forecast:
            for place, value in np.ndenumerate(getattr(each, moment)):
                if list(place) == sorted(place):
                    series = f", series {' and '.join(str(i + 1) for i in dict.fromkeys(place))}" if place else ""
                    yield group, f"step {each.step}{series}", _number(float(value), 4), None
    if risk := fit.risk:
        group = f"Risk at {100 * risk.level:g}%"
        yield group, "VaR, next period", _number(risk.var, 4), None
        yield group, "ES, next period", _number(risk.es, 4), None
        yield group, f"Exceedances in {risk.periods:,}", _fixed(risk.exceedances, 0), None
        yield from (_test(group, label, test) for label, test in risk.tests.items())


def _test(group: str, label: str, test: Test) -> Entry:
    return group, _TESTS.get(label, label), _fixed(test.statistic, 3), test.pvalue


def _status_notes(fits: Sequence[Findings]) -> Iterator[str]:
    for fit in fits:
        if fit.status in _STATUS:
            yield f"{fit.model} by {_method(fit)}: {_STATUS[fit.status]}."
        optional = fit._fitted.outcome.optional
        for i, label in enumerate(fit._fitted.procedure.test_labels if "rejected_at" in optional else ()):
            rejected, accepted = 100 * optional["rejected_at"][0, i], 100 * optional["accepted_at"][0, i]
            if not math.isnan(rejected):
                verdict = f"rejects at {rejected:g}%" if rejected < 100 else f"does not reject at {accepted:g}%"
                yield f"{fit.model} by {_method(fit)}: {_TESTS.get(label, label)} {verdict}."


def _scale_notes(fits: Sequence[Findings]) -> Iterator[str]:
    """Most software gives a law unit variance, and `t` here has df/(df − 2)."""
    for fit in fits:
        law, model = fit._fitted.law, fit._fitted.model
        scaled = [each.name for each in model.parameters if each.scale_power]
        if law is None or not scaled or law.tail_index <= 2 or law.cdf(0.0) == 0:  # durations have unit mean
            continue
        variance = law.abs_moment(2) - (0.0 if law.symmetric else float(law.expect(lambda x: x)) ** 2)
        if abs(variance - 1) > 1e-3:
            yield (
                f"{fit.model} by {_method(fit)}: this law has variance {variance:.3g}, not 1, so σ is not the "
                f"conditional standard deviation; {', '.join(scaled)} and tests of them are on that scale. "
                "For the usual convention of unit variance, add --option normalize=variance."
            )


def _notes(fits: Sequence[Findings], request: Request) -> Iterator[str]:
    presamples = ", ".join(dict.fromkeys(fit.presample for fit in fits))
    columns = fits[0]._observations
    if columns[1:]:
        yield "Series " + ", ".join(f"{i}: {each.name}" for i, each in enumerate(columns, 1)) + "."
    yield (
        f"Presample: {presamples}. {'Hosking' if columns[1:] else 'Ljung–Box'}: {request.extras.lags} lags. "
        f"Hill index: the {request.extremes(fits[0].n)} largest residuals."
    )
    if risk := fits[0].risk:
        yield f"The backtests hold fixed a fit to the first {fits[0].n - risk.periods:,} observations."


def _method(fit: Findings) -> str:
    return f"{fit.estimator} ({fit.law})" if fit.law else fit.estimator


def _fixed(value: float, decimals: int) -> Number:
    return Number(formatted(value, decimals))


def _number(value: float, figures: int = 6) -> Number:
    """To significant figures, since the size of a parameter follows the unit of the series."""
    if not value or not math.isfinite(value):
        return _fixed(value, 0)
    order = math.floor(math.log10(abs(value)))
    if -6 < order < 5:
        return _fixed(value, max(0, figures - 1 - order))
    mantissa, exponent = f"{value:.{min(figures, 4) - 1}e}".split("e")
    return Number(f"{mantissa}e{int(exponent)}")


def _pvalue(value: float) -> Number:
    return _fixed(value, 4)
