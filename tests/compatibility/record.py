"""Record a release: in its checkout, run `python -m tests.compatibility.record FOLDER` once."""

import gzip
import json
import pickle
import sys
from importlib import metadata
from pathlib import Path

import joblib
import numpy as np
from sklearn.model_selection import GridSearchCV

import jaxpi
from tests.compatibility import scenarios as s


def record(folder):
    models = {name: s.fitted(name) for name in s.MODELS}
    campaigns = {"pool": s.started(s.POOL), "space": s.started(s.SPACE)}
    for name, item in (models | campaigns).items():
        if name in campaigns:
            assert item.model is not None
        jaxpi.save(item, folder / f"{name}.jaxpi")
        joblib.dump(item, folder / f"{name}.joblib", compress=3)

    student = models["student"]
    grid = GridSearchCV(
        jaxpi.ForestRegressor(16, random_state=0),
        {"max_depth": [2]},
        scoring=jaxpi.metrics.scorer(),
        cv=2,
    )
    others = {
        "unfitted": jaxpi.ForestRegressor(7, calibration="constant"),
        "search": grid.fit(s.X, s.y),
        "screening": jaxpi.screen(student, s.NEW, s.GOALS, 6),
        "surrogate": student.surrogate_,
        "space": s.SPACE,
    }
    (folder / "others.pickle.gz").write_bytes(gzip.compress(pickle.dumps(others)))
    s.simulated(folder / "checkpoint.jsonl", 2)

    s.POOL[:3].to_csv(folder / "candidates.csv", index=False)
    recorded = {
        "versions": {name: metadata.version(name) for name in ("scikit-learn", "pandas")},
        "signatures": s.signatures(),
        "flags": s.flags(),
        "seeded": {name: run() for name, run in s.SEEDED.items()},
        "search score": grid.score(s.NEW, s.TRUTH),
        "predict": s.command_output(
            "predict",
            str(folder / "student.jaxpi"),
            str(folder / "candidates.csv"),
            "--goal",
            "ZT > 1",
        ),
    }
    (folder / "recorded.json").write_text(
        json.dumps(recorded, default=lambda a: np.asarray(a).tolist())
    )


if __name__ == "__main__":
    record(Path(sys.argv[1]))
