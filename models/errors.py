"""Defines the errors that this package raises."""


class ModelError(ValueError):
    """Signals that the data or the settings cannot answer the question. The message says why."""


class DeploymentError(ModelError):
    """Signals that an analysis needs a field of the `Deployment` that is None."""
