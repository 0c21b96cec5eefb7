"""Fitting a moving average to one family, in five stages that `fit.fit_family` runs in turn.

screen
    Refuses families that can give no gain, and sets aside filler, copies and true effects.
candidates
    Fits a light-tailed and a heavy-tailed model to what is left.
checks
    Sets the candidates against the data. Each gives a `verdict.Check`, and changes nothing.
combination
    Weighs the candidates by the checks.
law
    Samples the cluster law of that mixture, and applies the other checks' effects.

Each stage returns a frozen result, and imports only from the stages above it.
"""
