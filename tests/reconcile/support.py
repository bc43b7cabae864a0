import numpy as np
import pandas as pd

from diag.plant.loading import parse_plant
from diag.reconcile.fit import CLASSES
from diag.reconcile.model import Model
from diag.reconcile.observe import observe_values
from diag.reconcile.solve import solve


class Solved:
    """One window of a plant file's text, by name."""

    def __init__(self, text, readings, **options):
        self.model = model = Model(parse_plant(text))
        values = np.array([[readings.get(tag, np.nan) for tag in model.plant.sensors]], dtype=float)
        self.fit = fit = solve(model, observe_values(model, values), **options)
        self.status = fit.status[0]
        self.value = pd.Series(fit.values[0], model.variables)
        self.sigma = pd.Series(fit.sigmas[0], model.variables)
        self.kind = {
            name: CLASSES[c] for name, c in zip(model.variables, fit.classes[0], strict=True)
        }
