"""The `arch` package as a rival estimator of GARCH(1,1). Needs `pip install arch`."""

from arch import arch_model

from simstudy.extend import Estimates, estimator

NAMES = {"mu": "const", "omega": "omega", "alpha[1]": "alpha1", "beta[1]": "beta1"}


@estimator(se=["robust"])
def arch_package(y, dist: str = "normal"):
    """Maximum likelihood by `arch`, with its Bollerslev–Wooldridge standard errors."""
    fit = arch_model(y, dist=dist, rescale=False).fit(disp="off", show_warning=False)
    return Estimates(
        estimate={ours: fit.params[theirs] for theirs, ours in NAMES.items()},
        se={ours: fit.std_err[theirs] for theirs, ours in NAMES.items()},
        converged=fit.convergence_flag == 0,
        objective=-fit.loglikelihood,
    )
