"""LightGBM with the paper's settings, and predictions that are out of fold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.errors import ReplayError
from replay.variance.features import Feature

Floats = NDArray[np.float64]
FOLDS = 5
ROUNDS, PATIENCE = 1000, 10
#: The paper's fits the largest variances best. The other judges each error as a ratio.
OBJECTIVES = ("rmse", "gamma")


def lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        raise ReplayError(
            f"LightGBM cannot load ({error}). It needs the system's OpenMP library: "
            "`apt install libgomp1` on Debian and Ubuntu, or `brew install libomp` on macOS."
        ) from None
    return lightgbm


def fit(x: Floats, y: Floats, features: Sequence[Feature], objective: str) -> Any:
    """Every fifth row decides when to stop. All rows then train for that many rounds."""
    # LightGBM keeps labels and gains in single precision, so it learns on values near 1.
    lgb, scale = lightgbm(), 2.0 ** np.frexp(y.max())[1]
    y = y / scale
    if objective == "gamma":  # It has no place for 0.
        y = np.maximum(y, y[y > 0].min(initial=1.0))
    settings = {
        "objective": objective,
        "metric": objective,
        # LightGBM's defaults of 20 and 100 would allow no split among a few dozen items.
        "min_data_in_leaf": int(np.clip(len(y) // 10, 2, 20)),
        "min_data_per_group": int(np.clip(len(y) // 10, 2, 100)),
        # Its defaults also leave out every category of fewer than ten items.
        "cat_smooth": 1,
        "min_data_in_bin": 1,
        "deterministic": True,
        "force_row_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }
    if objective == "gamma":
        # Where variances are far below their prediction, its Hessian is small. A step would then
        # overshoot, and LightGBM, which counts a leaf's items by Hessian, would allow no split.
        settings |= {"max_delta_step": 1.0, "min_data_in_leaf": 0, "num_leaves": 8}
    categorical = [index for index, f in enumerate(features) if f.categories is not None]

    def rows(chosen: NDArray[np.bool_], reference: Any = None) -> Any:
        return lgb.Dataset(
            x[chosen], y[chosen], reference, categorical_feature=categorical, params=settings
        )

    watched = np.arange(len(y)) % FOLDS == 0
    learnt = rows(~watched)
    stopping = lgb.early_stopping(PATIENCE, verbose=False)
    trial = lgb.train(settings, learnt, ROUNDS, [rows(watched, learnt)], callbacks=[stopping])
    booster = lgb.train(settings, rows(np.ones(len(y), bool)), max(trial.best_iteration, 1))
    for tree in booster.dump_model()["tree_info"]:
        for leaf in range(tree["num_leaves"]):
            output = booster.get_leaf_output(tree["tree_index"], leaf)
            if objective == "rmse":
                output *= scale
            elif tree["tree_index"] == 0:  # These trees add up to a logarithm.
                output += np.log(scale)
            booster.set_leaf_output(tree["tree_index"], leaf, output)
    return booster


def predict(booster: Any, x: Floats) -> Floats:
    return np.maximum(booster.predict(x), 0.0) if len(x) else np.zeros(0)


def out_of_fold(
    x: Floats, y: Floats, features: Sequence[Feature], objective: str
) -> dict[str, NDArray[Any]]:
    """For rows in a random order: each one's fold, prediction, and the other folds' mean."""
    fold = np.arange(len(y)) % FOLDS
    predicted, constant = np.zeros((2, len(y)))
    for scored in (fold == number for number in range(FOLDS)):
        booster = fit(x[~scored], y[~scored], features, objective)
        predicted[scored] = predict(booster, x[scored])
        constant[scored] = y[~scored].mean()
    return {"fold": fold, "predicted": predicted, "constant": constant}
