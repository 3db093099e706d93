"""What `neurotide.train` gives."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from processors.decode.model import EstimatorModel, Model, NetworkModel
from streamer.errors import NeurotideError, refuse_to_replace

if TYPE_CHECKING:
    from processors.decode.training import Score

_TITLES = {
    "csp-lda": "CSP with LDA",
    "tangent": "Recentred tangent space",
    "erp": "xDAWN with LDA",
    "estimator": "Your estimator",
    "onnx": "Your network",
}


class Trained:
    """Give it to `decode` as `model`. Print it for its scores.

    Attributes
    ----------
    accuracy, auc
        On held-out trials: the balanced accuracy, and the area under the ROC curve.
    estimator
        The fitted copy of the user's estimator, or None.
    """

    def __init__(self, model: Model, score: "Score") -> None:
        self.model, self.score = model, score

    @property
    def accuracy(self) -> float:
        return self.score.trials

    @property
    def auc(self) -> float:
        return self.score.auc

    @property
    def estimator(self) -> Any:
        return self.model.estimator if isinstance(self.model, EstimatorModel) else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. A file that exists is kept."""
        path, text = Path(path).expanduser(), self.model.to_json()
        refuse_to_replace(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text)
        except OSError as error:
            raise NeurotideError(f"Cannot write {path}: {error}. Choose another folder.") from None

    def __repr__(self) -> str:
        model, score = self.model, self.score
        where = f"in {score.folds} folds of whole trials"
        lead = "Cross-validated"
        if score.by_recording:
            lead, where = "On a recording that was left out:", "with each left out in turn"
        if isinstance(model, NetworkModel):
            lead, where = "Balanced", "which is fair only if the network never saw these trials"
        right, cued = score.confusion.diagonal(), score.confusion.sum(axis=1)
        lines = [
            f"{_TITLES[model.method]} on {len(model.channels)} channels at {model.rate:g} Hz.",
            f"{lead} accuracy {score.trials:.2f} (chance {score.chance:.2f}; guessing passes "
            f"{score.luck:.2f} one time in twenty), {where}.",
            f"That is balanced over the conditions. The AUC is {score.auc:.2f} (chance 0.50).",
        ]
        for name, n, of in zip(model.conditions, right, cued, strict=True):
            lines.append(f"  {name}: {n} of {of} trials right")
        if not model.per_cue:
            lines.append(
                f"Single windows of {model.window:g} s, as decided live: {score.windows:.2f}."
            )
        return "\n".join(lines)
