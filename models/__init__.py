"""Fits, tests and applies PV performance models.

This package reads the SQL views and imports no other part of pvbed.
"""

from models.adr import AdrModel, fit_adr
from models.change import Change, performance_change
from models.deployment import Deployment
from models.energy import EnergyFit, FieldEnergy, field_energy
from models.errors import DeploymentError, ModelError
from models.fitted import Model, leave_one_out
from models.five_days import EnergyRating, energy_rating
from models.nrel import NrelModel, fit_nrel
from models.prediction import Prediction, predict, predict_curves
from models.pvusa import Rating, rate
from models.reading import (
    read_curves,
    read_deployment,
    read_deployments,
    read_model,
    read_models,
    read_power,
    read_weather,
)
from models.sapm import SapmModel, fit_sapm
from models.screens import Shade
from models.spectral import spectral_irradiance
from models.stored import load_model
from models.validation import Validation, validate

__all__ = [
    "AdrModel",
    "Change",
    "Deployment",
    "DeploymentError",
    "EnergyFit",
    "EnergyRating",
    "FieldEnergy",
    "Model",
    "ModelError",
    "NrelModel",
    "Prediction",
    "Rating",
    "SapmModel",
    "Shade",
    "Validation",
    "energy_rating",
    "field_energy",
    "fit_adr",
    "fit_nrel",
    "fit_sapm",
    "leave_one_out",
    "load_model",
    "performance_change",
    "predict",
    "predict_curves",
    "rate",
    "read_curves",
    "read_deployment",
    "read_deployments",
    "read_model",
    "read_models",
    "read_power",
    "read_weather",
    "spectral_irradiance",
    "validate",
]
