"""Hand a `Prediction` to NumPyro, as the prior for a sample seen through a noisy instrument."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import jaxpi


def as_numpyro(prediction):
    if prediction.df is None:
        return distributions.MultivariateNormal(prediction.mean, prediction.cov)
    scale = prediction.cov * (prediction.df - 2) / prediction.df
    factor = jnp.linalg.cholesky(scale)
    return distributions.MultivariateStudentT(prediction.df, prediction.mean, factor)


def instrument(prior, reading):
    outputs = numpyro.sample("outputs", prior)
    numpyro.sample("reading", distributions.Normal(outputs[0], 0.1), obs=reading)


X, y = jaxpi.studies.friedman_grosse(128, noise=1, outputs=2, random_state=0)
model = jaxpi.ForestRegressor(calibration="student", random_state=0).fit(X, y)
prediction = jaxpi.predict(model.surrogate_, jnp.full(8, 0.5))
prior, reading = as_numpyro(prediction), prediction.mean[0] + 3
point = prediction.mean + 1
np.testing.assert_allclose(prior.log_prob(point), prediction.log_prob(point), rtol=1e-4)

mcmc = MCMC(NUTS(instrument), num_warmup=300, num_samples=2000, progress_bar=False)
mcmc.run(jax.random.key(0), prior, reading)
posterior = mcmc.get_samples()["outputs"][:, 1].mean()
exact = prediction.condition({"y_0": reading}).mean[0]
print(f"y_1: prior {prediction.mean[1]:.2f}, posterior {posterior:.2f}, conditional {exact:.2f}")
assert abs(posterior - exact) < 0.4
