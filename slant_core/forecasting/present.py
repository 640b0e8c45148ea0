"""The paper's opinions and intensities at the time of a state."""

from ..history.state import State
from ..model.parameters import Model
from ..numerics.arrays import Floats
from ..numerics.sparse_products import multiplier


def present(model: Model, state: State) -> tuple[Floats, Floats]:
    """The opinion and the intensity of the model's users at the state's time."""
    state = state.among(model.users)
    sums, _ = state.traces(model.opinion_half_life)
    _, counts = state.traces(model.rate_half_life)
    return model.alpha + multiplier(model.A)(sums), model.mu + multiplier(model.B)(counts)
