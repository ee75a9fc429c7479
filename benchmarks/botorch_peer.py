"""BoTorch as its tutorials use it: `SingleTaskGP` with its default priors, refitted each round."""

import numpy as np
import pandas as pd
import torch
from botorch.acquisition.analytic import LogExpectedImprovement, LogProbabilityOfFeasibility
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood


def unit_cube(X):
    """Indicators for the categories, and every column scaled by its range among the candidates."""
    x = pd.get_dummies(X, dtype=float).astype(float)
    x = ((x - x.min()) / (x.max() - x.min())).dropna(axis=1, how="all")
    return torch.tensor(x.fillna(x.mean()).to_numpy())


def fit(x, y):
    model = SingleTaskGP(torch.as_tensor(x), torch.as_tensor(np.array(y)))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


@torch.no_grad()
def mean_and_std(model, x, chunk=256):
    """Of a new measurement. Chunks are faster than one joint posterior, or one for each row."""
    parts = [model.posterior(rows, observation_noise=True) for rows in x.split(chunk)]
    mean, variance = (torch.cat([getattr(p, name) for p in parts]) for name in ("mean", "variance"))
    return mean.numpy(), variance.sqrt().numpy()


def predict(X, y, train, test, seed):
    torch.manual_seed(seed)
    x = unit_cube(X)
    return mean_and_std(fit(x[train], np.asarray(y)[train]), x[test])


def picker(problem, threshold_known, seed):
    torch.manual_seed(seed)
    x, y = unit_cube(problem.X), torch.tensor(problem.y[list(problem.goals)].to_numpy())
    bounds = dict(enumerate(problem.goals.values()))

    def pick(measured):
        model = fit(x[measured], y[measured])
        if threshold_known:
            acquisition = LogProbabilityOfFeasibility(model, bounds)
        else:
            high = bounds[0][1] is None
            best = y[measured].max() if high else y[measured].min()
            acquisition = LogExpectedImprovement(model, best, maximize=high)
        with torch.no_grad():
            score = torch.cat([acquisition(rows[:, None]) for rows in x.split(512)])
        score[measured] = -torch.inf
        return [int(score.argmax())]

    return pick
