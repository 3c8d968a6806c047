"""R's `arima` as an estimator of ARMA(1,1). Needs `Rscript` on the path."""

import subprocess

import numpy as np

from simstudy.extend import Estimates, estimator

# It reads one series from each line, and writes a line of estimates, covariances and the optimiser's code.
SCRIPT = """
one <- function(y) {
  fit <- arima(y, order = c(1, 0, 1), include.mean = FALSE, method = "ML")
  c(coef(fit), vcov(fit), fit$code)
}
for (line in readLines(file("stdin"))) {
  values <- tryCatch(one(scan(text = line, quiet = TRUE)), error = function(e) rep(NaN, 7))
  cat(sprintf("%.17g", values), "\\n")
}
"""


@estimator(quantities=["ar1", "ma1"], se=["hessian"], batched=True)
def r_arima(y):
    """Exact Gaussian maximum likelihood. It is batched, so that R starts once for many replications."""
    lines = "".join(" ".join(map(repr, series)) + "\n" for series in y.tolist())
    done = subprocess.run(["Rscript", "--vanilla", "-e", SCRIPT], input=lines, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    fits = np.loadtxt(done.stdout.splitlines(), ndmin=2)
    return Estimates(
        {"ar1": fits[:, 0], "ma1": fits[:, 1]},
        covariance=fits[:, 2:6].reshape(-1, 2, 2),
        converged=fits[:, 6] == 0,
    )
