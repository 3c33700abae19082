"""Fitting a model of crystals to the recorded values, with the errors of what is fitted."""
