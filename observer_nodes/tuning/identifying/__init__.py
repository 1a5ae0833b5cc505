"""`identify`: a model's constants from recordings, by the prediction-error method (Ljung, 1999).

The constants become states of a twin of the model, so its own Jacobians give their derivatives. `predictor` runs
it through a log, `search` lowers its errors, `spread` says how well that has determined each constant, and
`identify` puts these together.
"""
