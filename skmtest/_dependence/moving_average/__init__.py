"""Fitting a moving average to one family, in five stages that `fit.fit_family` runs in turn.

1. `screen` refuses families that can give no gain. It leaves a `series` of scores without filler,
   copies or true effects. Statistics on an unknown scale first get a `null` law.
2. `candidates` fits a light-tailed model, with the help of `pairs`, and a heavy-tailed one, which
   has `weights` and a `tail`.
3. `checks` sets the candidates against the data. Each gives a `Check`, and changes nothing.
4. `law.combine` weighs the candidates by the checks.
5. `law.sample_law` samples the clusters of that mixture, and the other checks then take action.

Each stage returns a frozen result. `model` is the public estimator, `sampling` draws and scores
families for it, and `agreement` checks a further family against the fit.
"""
