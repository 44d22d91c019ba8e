"""The 1978 influenza outbreak in a boarding school of 763 boys, fitted by particle MCMC.

The numbers in bed each day are from the British Medical Journal of 4 March 1978. The epidemic itself is hidden: a
stochastic SIR process that began with one boy, a day before the first count.
"""

import matplotlib.pyplot as plt
import numpy as np

import mcmckit as mk

days = np.arange(1, 15)
in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


@mk.model
def outbreak(m, in_bed):
    beta = m.param("beta", mk.dist.LogNormal(np.log(2), 0.5))
    gamma = m.param("gamma", mk.dist.LogNormal(np.log(0.5), 0.5))
    m.derived("R0", beta / gamma)

    def count(state):
        return mk.dist.NegativeBinomial(mean=state[:, 1] + 0.1, dispersion=20)

    m.observe("in_bed", mk.targets.PartlyObserved(mk.targets.SIR(beta, gamma, start=(762, 1, 0)), count, days), in_bed)


result = mk.sample(outbreak(in_bed), ess=400, seed=1)
print(result.summary())
print(result.report)
print(f"The filter used {result.tuning['particles']} particles.")

simulated = result.posterior_predictive(seed=2)["in_bed"].reshape(-1, len(days))
took_off = simulated[simulated.max(axis=1) > 50]
plt.fill_between(days, *np.quantile(took_off, [0.05, 0.95], axis=0), alpha=0.3, label="90% of simulated outbreaks")
plt.plot(days, in_bed, "ko", label="observed")
plt.xlabel("day")
plt.ylabel("boys in bed")
plt.legend()
plt.savefig("influenza.png")
