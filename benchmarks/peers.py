"""Other ways to run one scikit-learn forest. Each returns a function from array to array."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np

CORES = joblib.cpu_count()
_CHUNK = 4096


def scikit_learn(forest, X, y):
    return forest.set_params(n_jobs=CORES).predict


def numpy_covariance(forest, X, y):
    """scikit-learn's trees, then mean and covariance in NumPy, a chunk to each thread."""

    def moments(chunk):
        chunk = np.ascontiguousarray(chunk, np.float32)
        values = np.stack([tree.predict(chunk, check_input=False) for tree in forest], axis=1)
        mean = values.mean(axis=1)
        centred = values - mean[:, None]
        return mean, centred.swapaxes(1, 2) @ centred / (len(forest) - 1)

    def predict(x):
        with ThreadPoolExecutor(CORES) as pool:
            parts = pool.map(moments, np.split(x, range(_CHUNK, len(x), _CHUNK)))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    return predict


def onnx_runtime(forest, X, y):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = CORES, 3
    # Otherwise its idle threads spin through the next peer's turn.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    graph = _onnx_graph(forest).SerializeToString()
    session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    return lambda x: session.run(None, {"X": x.astype(np.float32)})[0]


def _onnx_graph(forest):
    """The one operator that skl2onnx would give, whose converter cannot finish a large forest."""
    from onnx import TensorProto, helper

    trees, outputs = [member.tree_ for member in forest], forest.n_outputs_
    left, right, feature, threshold, value = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("children_left", "children_right", "feature", "threshold", "value")
    )
    tree = np.repeat(np.arange(len(trees)), [tree.node_count for tree in trees])
    node, leaf = np.concatenate([np.arange(tree.node_count) for tree in trees]), left < 0
    rounded = threshold.astype(np.float32)
    lists = {
        "nodes_treeids": tree,
        "nodes_nodeids": node,
        "nodes_featureids": np.maximum(feature, 0),
        "nodes_modes": np.where(leaf, "LEAF", "BRANCH_LEQ"),
        "nodes_values": np.where(rounded > threshold, np.nextafter(rounded, -np.inf), rounded),
        "nodes_truenodeids": np.maximum(left, 0),
        "nodes_falsenodeids": np.maximum(right, 0),
        "target_treeids": tree[leaf].repeat(outputs),
        "target_nodeids": node[leaf].repeat(outputs),
        "target_ids": np.tile(np.arange(outputs), leaf.sum()),
        "target_weights": value[leaf].ravel() / len(trees),
    }
    attributes = {name: values.tolist() for name, values in lists.items()}
    operator = helper.make_node(
        "TreeEnsembleRegressor", ["X"], ["y"], domain="ai.onnx.ml", n_targets=outputs, **attributes
    )
    x, y = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, width])
        for name, width in (("X", forest.n_features_in_), ("y", outputs))
    )
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
    graph = helper.make_graph([operator], "forest", [x], [y])
    return helper.make_model(graph, opset_imports=opsets, ir_version=8)


def tl2cgen(forest, X, y):
    import tl2cgen
    import treelite

    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "forest.so"
        model = treelite.sklearn.import_model(forest)
        # gcc takes over five minutes for one large tree, and clang about half a minute.
        compiler = "clang" if forest[0].tree_.node_count > 10_000 else "gcc"
        tl2cgen.export_lib(
            model, compiler, library, params={"parallel_comp": len(forest)}, nthread=CORES
        )
        predictor = tl2cgen.Predictor(library, nthread=CORES)
    return lambda x: predictor.predict(tl2cgen.DMatrix(x)).reshape(len(x), -1)


def lolopy(forest, X, y):
    """It grows its own trees, so its output cannot be compared."""
    from lolopy.learners import MultiTaskRandomForest

    model = MultiTaskRandomForest(num_trees=len(forest), uncertainty_calibration=True)
    model.fit(X, y)
    return lambda x: model.predict(x, return_cov_matrix=True)


def paper_recipe(forest, alpha, x, goals, top, samples=10_000):
    """The paper's ranking in NumPy: for each candidate, the share of draws that meet the goals."""
    mean, cov = numpy_covariance(forest, None, None)(x)
    outputs = list(goals)
    low, high = np.array(list(goals.values())).T
    mean, cov = mean[:, outputs], (cov * np.outer(alpha, alpha))[:, outputs][:, :, outputs]
    factors = np.linalg.cholesky(cov + 1e-12 * np.eye(len(outputs)))

    def shares(rows):
        rng = np.random.default_rng(rows[0])
        draws = (
            mean[row] + rng.standard_normal((samples, len(outputs))) @ factors[row].T
            for row in rows
        )
        return [((draw > low) & (draw < high)).all(axis=1).mean() for draw in draws]

    with ThreadPoolExecutor(CORES) as pool:
        scores = np.concatenate(list(pool.map(shares, np.array_split(np.arange(len(x)), CORES))))
    return np.argsort(-scores, kind="stable")[:top]
