"""The parts that a study can name. A built-in part is imported when it is first asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from simstudy.errors import InputError, unknown

# The built-in names of release 1.0. This list is closed: a plug-in may be older than any other name, so it wins.
_RESERVED = {
    "law": "normal logistic uniform laplace t stable gumbel skew_t",
    "model": "const ar ma arma expar arch garch agarch avgarch dar threshold_arma threshold_garch",
    "estimator": "mle gqmle lqmle glad lad ls mhr hybrid ecf mecf yule_walker",
    "test": "wald lm lr t stationarity explosivity asymmetry khmaladze",
}


@dataclass(frozen=True)
class Catalogue(Mapping[str, Any]):
    """The parts of one kind, by name. An entry is a class, or its address as `module:name`."""

    kind: str
    entries: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        entry = self.entries[name]
        return resolve_name(entry) if isinstance(entry, str) else entry

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def find(self, name: object) -> Any:
        """The part of this name, or an `InputError` that offers the nearest."""
        if not isinstance(name, str) or name not in self:
            raise InputError(unknown(self.kind, name, self))
        return self[name]

    def is_taken(self, name: str) -> bool:
        """Whether a plug-in cannot have this name: another has it, or it is reserved."""
        is_plug_in = not isinstance(self.entries.get(name, ""), str)
        return is_plug_in or name in _RESERVED.get(self.kind, "").split()

    def plus(self, name: str, part: Any) -> "Catalogue":
        """A catalogue with one more part. It replaces a built-in one whose name is not reserved."""
        if self.is_taken(name) and self[name] is not part:
            raise InputError(f"there already is a {self.kind} called {name!r}")
        return Catalogue(self.kind, {**self.entries, name: part})


@dataclass(frozen=True)
class Parts:
    """Every catalogue. Plug-ins make a new `Parts` for their study; nothing global changes."""

    laws: Catalogue
    models: Catalogue
    generators: Catalogue
    estimators: Catalogue
    standard_errors: Catalogue
    derived: Catalogue
    tests: Catalogue


def _built_in(kind: str, package: str, **addresses: str) -> Catalogue:
    return Catalogue(kind, {name: f"simstudy.{package}.{address}" for name, address in addresses.items()})


BUILT_IN = Parts(
    laws=_built_in(
        "law",
        "laws",
        normal="normal:Normal",
        logistic="logistic:Logistic",
        uniform="uniform:Uniform",
        laplace="laplace:Laplace",
        t="student:Student",
        stable="stable:Stable",
        gumbel="gumbel:Gumbel",
        skew_t="skew_student:SkewStudent",
        ged="ged:Ged",
        skew_stable="skew_stable.law:SkewStable",
        exponential="durations:Exponential",
        weibull="durations:Weibull",
        gamma="durations:Gamma",
        poisson="counts:Poisson",
        negative_binomial="counts:NegativeBinomial",
    ),
    models=_built_in(
        "model",
        "models",
        const="arma:Const",
        ar="arma:Ar",
        ma="arma:Ma",
        arma="arma:Arma",
        expar="expar:Expar",
        arch="garch:Arch",
        garch="garch:Garch",
        agarch="garch:Agarch",
        avgarch="garch:Avgarch",
        dar="dar:Dar",
        threshold_arma="threshold:ThresholdArma",
        threshold_garch="threshold:ThresholdGarch",
        gjr="gjr:Gjr",
        egarch="egarch:Egarch",
        aparch="aparch:Aparch",
        garchx="garchx:Garchx",
        gas="gas:Gas",
        in_mean="in_mean:InMean",
        trend="regression:Trend",
        regression="regression:Regression",
        acd="acd:Acd",
        ingarch="ingarch:Ingarch",
        var="vector.var:Var",
        ccc="vector.ccc:Ccc",
        dcc="vector.dcc:Dcc",
    ),
    generators=Catalogue("generator"),
    estimators=_built_in(
        "estimator",
        "estimators",
        none="none:NoEstimator",
        mle="likelihood.family:Mle",
        gqmle="likelihood.family:Gqmle",
        lqmle="likelihood.family:Lqmle",
        glad="glad.estimator:Glad",
        lad="regression.lad:Lad",
        ls="regression.least_squares:LeastSquares",
        mhr="regression.hannan_rissanen:ModifiedHannanRissanen",
        hybrid="characteristic.tail_index:Hybrid",
        ecf="characteristic.ecf:Ecf",
        mecf="characteristic.mecf:Mecf",
        yule_walker="moments.yule_walker:YuleWalker",
        order="order:Order",
    ),
    standard_errors=_built_in(
        "standard error",
        "inference",
        sandwich="errors.sandwich:Sandwich",
        hessian="errors.sandwich:Hessian",
        opg="errors.sandwich:Opg",
        int="errors.information:Integral",
        res="errors.information:Residual",
        universal="errors.information:Universal",
        random_weighting="errors.random_weighting:RandomWeighting",
        hac="errors.hac:Hac",
        bootstrap="bootstrap.errors:Bootstrap",
    ),
    derived=_built_in(
        "derived quantity",
        "inference",
        lyapunov="derived.lyapunov:Lyapunov",
        persistence="derived.persistence:Persistence",
    ),
    tests=_built_in(
        "test",
        "inference",
        wald="tests.linear:Wald",
        lm="tests.linear:LagrangeMultiplier",
        lr="tests.linear:LikelihoodRatio",
        t="tests.linear:TTest",
        stationarity="tests.stationarity:Stationarity",
        explosivity="tests.stationarity:Explosivity",
        asymmetry="tests.asymmetry:Asymmetry",
        khmaladze="tests.khmaladze:Khmaladze",
        har="tests.har:Har",
        ljung_box="tests.portmanteau:LjungBox",
        hosking="tests.portmanteau:Hosking",
        arch_lm="tests.arch_lm:ArchLm",
        kolmogorov="tests.kolmogorov:Kolmogorov",
        jarque_bera="tests.jarque_bera:JarqueBera",
        adf="tests.adf:Adf",
        kpss="tests.kpss:Kpss",
    ),
)
