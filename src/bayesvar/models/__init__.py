"""The registry of models. A new model is one file here and one entry below."""

from bayesvar.errors import check_choice
from bayesvar.models.absolute import AS, SAV
from bayesvar.models.base import Day, Model, Parameter
from bayesvar.models.indirect import IG
from bayesvar.models.threshold import TCAV, TCAVX, TIG

__all__ = ["MODELS", "Day", "Model", "Parameter", "get_model"]

MODELS = {model.name: model for model in (SAV, AS, IG, TCAV, TCAVX, TIG)}


def get_model(name: str) -> Model:
    return MODELS[check_choice("model", name, MODELS)]
