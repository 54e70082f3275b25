"""The decoders' numbers, against planted truth, brute force and dense references."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from mne_tensor.decoding import ContinuousDecoder, TensorFeatures, TrialDecoder
from mne_tensor.decoding.layouts import nearest_to_mean
from mne_tensor.decoding.markov import Chain, correlation_time

LAYOUTS = ["matrix", "three-way", "time", "class", "contrast"]


def trials(count=60, seed=0, gain=4.0):
    """Two classes that differ from time 6 on."""
    X = np.random.default_rng(seed).gamma(6.0, size=(count, 3, 5, 12))
    y = np.resize(["left", "right"], count)
    X[y == "left", 0, 1:3, 6:] *= gain
    X[y == "right", 2, 1:3, 6:] *= gain
    return X, y


def run(count=600, seed=0, gain=1.8, visit=50):
    X = np.random.default_rng(seed).gamma(6.0, size=(count, 3, 5))
    codes = np.arange(count) // visit % 3
    X[np.arange(count), codes, 2] *= gain
    return X, np.array(["a", "b", "c"])[codes]


def published(**options):
    features = TensorFeatures(3, compress=None)
    recipe = dict(covariance="class", shrinkage=0, tempering=1, drift=None, rng=0)
    return ContinuousDecoder(features, **{**recipe, **options})


def log_densities(train, y, test):
    parts = (train[y == label] for label in np.unique(y))
    models = (multivariate_normal(part.mean(0), np.cov(part.T)) for part in parts)
    return np.array([model.logpdf(test) for model in models]).T


def all_paths(start, transitions, emissions):
    count, states = emissions.shape
    paths = np.array(list(itertools.product(range(states), repeat=count)))
    scores = start[paths[:, 0]] + emissions[np.arange(count), paths].sum(axis=1)
    return paths, scores + transitions[paths[:, :-1], paths[:, 1:]].sum(axis=1)


@pytest.mark.parametrize("loss", ["squared", "kl"])
@pytest.mark.parametrize("projection", ["least-squares", "nonnegative"])
def test_planted_loadings_of_new_data_are_recovered(loss, projection):
    rng = np.random.default_rng(0)
    channels, freqs = np.eye(4, 2) + 0.1, np.eye(5, 2, -2) + 0.1
    loadings = rng.gamma(1.0, size=(120, 2))
    X = np.einsum("nr,cr,fr->ncf", loadings, channels, freqs)
    options = dict(loss=loss, projection=projection, compress=None, tol=1e-8)
    found = TensorFeatures(2, rng=0, **options).fit(X[:80]).transform(X[80:])
    assert np.corrcoef(found.T, loadings[80:].T)[:2, 2:].max(axis=0).min() > 0.9999


@pytest.mark.parametrize("projection", ["least-squares", "nonnegative"])
@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_projection_equals_the_dense_solve(layout, projection):
    X, y = trials(10)
    options = dict(layout=layout, projection=projection, normalize=True, compress=None)
    features = TensorFeatures(3, rng=0, **options).fit(X, y)
    found, factors = features.transform_over_time(X), features.decomposition_.factors
    scaled = 5 * X / X.sum(axis=2, keepdims=True)
    for trial, time in [(0, 4), (3, 11), (7, 8)]:
        design, goal = (
            features.patterns_.reshape(3, -1).T,
            scaled[trial, ..., time].ravel(),
        )
        if layout == "class":
            design = np.vstack([design * row for row in factors["condition"]])
            goal = np.tile(goal, 2)
        elif layout == "time":
            design = np.vstack([design * row for row in factors["time"][: time + 1]])
            goal = scaled[trial, ..., : time + 1].transpose(2, 0, 1).ravel()
        solve = nnls if projection == "nonnegative" else np.linalg.lstsq
        assert_allclose(found[trial, :, time], solve(design, goal)[0], atol=1e-6)


def test_divergence_projection_meets_the_optimality_conditions():
    X, _ = run(90, gain=6, visit=10)
    options = dict(loss="kl", projection="nonnegative", normalize=True, compress=None)
    features = TensorFeatures(3, rng=0, **options).fit(X)
    design, found = features.patterns_.reshape(3, -1), features.transform(X)
    scaled = (5 * X / X.sum(axis=2, keepdims=True)).reshape(90, -1)
    gradient = (1 - scaled / (found @ design)) @ design.T
    assert gradient.min() > -0.01
    assert np.abs(gradient * found).max() < 0.01


def test_selection_keeps_the_samples_nearest_their_own_mean():
    values = np.array([0, 1, 2, 3, 14, 100, 101, 102, 130.0])
    kept = nearest_to_mean(values[:, None, None], np.repeat([0, 1], [5, 4]), 0.43)
    assert [index.tolist() for index in kept] == [[1, 2, 3], [6, 7]]
    X, y = trials(10)
    features = TensorFeatures(2, layout="class", keep=0.43, rng=0).fit(X, y)
    assert features.decomposition_.factors["sample"].shape == (26, 2)


def test_a_graph_smooths_the_spectra():
    def roughness(**options):
        features = TensorFeatures(2, rng=0, **options).fit(run(150, gain=5)[0])
        return np.sum(np.diff(features.decomposition_.factors["freq"], axis=0) ** 2)

    assert roughness(graph={"freq": "chain"}, smoothness=10.0) < roughness() / 2


def test_contrast_patterns_show_the_planted_difference():
    X, y = trials(200)
    pattern = TensorFeatures(1, layout="contrast", rng=0).fit(X, y).patterns_[0]
    truth = np.outer([1, 0, -1], [0, 1, 1, 0, 0])
    assert abs(np.corrcoef(pattern.ravel(), truth.ravel())[0, 1]) > 0.98


@pytest.mark.parametrize("layout", LAYOUTS)
def test_trials_are_decoded_causally_once_the_classes_differ(layout):
    decoder = TrialDecoder(TensorFeatures(4, layout=layout), rng=0).fit(*trials())
    X, y = trials(100, seed=1)
    accuracy = decoder.score_over_time(X, y)
    assert accuracy[:6].max() < 0.68
    assert accuracy[9:].min() > 0.95
    assert_array_equal(
        decoder.predict(X), decoder.classes_[decoder.predict_proba(X).argmax(1)]
    )
    labels = decoder.predict_over_time(X)
    X[..., 8:] = X[::-1, ..., 8:]
    assert_array_equal(decoder.predict_over_time(X)[:, :8], labels[:, :8])


def test_trial_probabilities_equal_the_formula():
    (X, y), (new, _) = trials(gain=1.4), trials(9, seed=1, gain=1.4)
    recipe = dict(covariance="class", shrinkage=0, smoothing=0, rng=0)
    decoder = TrialDecoder(TensorFeatures(2), **recipe).fit(X, y)
    train, test = (
        decoder.features_[0].transform_over_time(x).transpose(2, 0, 1) for x in (X, new)
    )
    each = [softmax(log_densities(a, y, b), axis=1) for a, b in zip(train, test)]
    weights = []
    for points in train:
        a, b = points[y == "left"], points[y == "right"]
        covariances = np.array([np.cov(a.T), np.cov(b.T)])
        gap, middle = a.mean(0) - b.mean(0), covariances.mean(0)
        ratio = np.linalg.det(covariances).prod() ** 0.25 / np.linalg.det(middle) ** 0.5
        weights.append(1 - ratio * np.exp(-gap @ np.linalg.solve(middle, gap) / 8))
    assert_allclose(decoder.predict_proba(new), np.average(each, 0, weights), atol=1e-6)


def test_several_feature_sets_average_their_probabilities():
    (X, y), (new, _) = trials(gain=1.4), trials(9, seed=1, gain=1.4)
    sets = [TensorFeatures(2), TensorFeatures(layout="contrast")]
    each = [TrialDecoder(one, rng=0).fit(X, y).predict_proba(new) for one in sets]
    assert not np.allclose(*each)
    both = TrialDecoder(sets, rng=0).fit(X, y)
    assert_allclose(both.predict_proba(new), np.mean(each, axis=0))
    with pytest.raises(ValueError, match="differ in decim"):
        TrialDecoder([TensorFeatures(decim=2), TensorFeatures()]).fit(X, y)


def test_labels_without_information_give_chance():
    X, y = trials(200, gain=1.0)
    assert 0.38 < cross_val_score(TrialDecoder(rng=0), X, y).mean() < 0.62


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(2, 4))
def test_recursions_equal_brute_force(seed, count, states):
    rng = np.random.default_rng(seed)
    start, *rows = np.log(rng.dirichlet(np.ones(states), states + 1))
    transitions = np.array(rows)
    transitions[0, 1] = -np.inf
    # Far below what a probability can hold.
    emissions = rng.normal(-5000, 2, size=(count, states))
    chain = Chain(start, transitions)
    paths, scores = all_paths(start, transitions, emissions)
    assert_array_equal(chain.viterbi(emissions), paths[scores.argmax()])
    belief = None
    for emission in emissions:
        belief = chain.forward(belief, emission)
    ends = [scores[paths[:, -1] == state] for state in range(states)]
    assert_allclose(np.exp(belief), softmax([logsumexp(e) for e in ends]), atol=1e-9)
    best = softmax([e.max() for e in ends])
    assert_allclose(np.exp(chain.best(None, emissions)), best, atol=1e-9)


def test_the_continuous_decoder_equals_brute_force():
    (X, y), (new, _) = run(visit=3), run(8, seed=1, visit=3)
    decoder = published().fit(X, y)
    emissions = log_densities(
        decoder.features_.transform(X), y, decoder.features_.transform(new)
    )
    chain = np.log(decoder.start_), np.log(decoder.transitions_)
    paths, scores = all_paths(*chain, emissions)
    assert_array_equal(decoder.decode(new), decoder.classes_[paths[scores.argmax()]])
    posterior = np.bincount(paths[:, -1], softmax(scores))
    assert_allclose(decoder.predict_proba(new)[-1], posterior, atol=1e-6)
    alone = published(method="independent").fit(X, y).predict_proba(new)
    assert_allclose(alone, softmax(emissions + chain[0], axis=1), atol=1e-6)
    for window in (4, None):
        found = (
            published(method="viterbi", window=window, step=3)
            .fit(X, y)
            .predict_proba(new)
        )
        for time, due in enumerate([1, 2, 3, 3, 3, 6, 6, 6]):
            paths, scores = all_paths(*chain, emissions[:due][-(window or due) :])
            ends = [scores[paths[:, -1] == state].max() for state in range(3)]
            assert_allclose(found[time], softmax(ends), atol=1e-6)


def test_no_transition_is_counted_across_runs():
    X, _ = run(60)
    y, groups = np.repeat([0, 1, 0], [10, 20, 30]), np.repeat(["x", "y"], 30)
    decoder = published(pseudocount=0).fit(X, y, groups)
    assert_allclose(decoder.transitions_, [[38 / 39, 1 / 39], [0, 1]])
    assert_allclose(decoder.start_, [2 / 3, 1 / 3])
    for method in (decoder.predict_proba, decoder.decode):
        assert_allclose(method(X, groups)[30:], method(X[30:]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "viterbi"},
        {"method": "independent"},
        {"features": TensorFeatures(3, loss="kl", projection="nonnegative")},
    ],
)
def test_a_stream_equals_predict_and_does_not_grow(options):
    decoder = ContinuousDecoder(rng=0, **options).fit(*run(300))
    X, _ = run(200, seed=1)
    stream, labels, chances, sizes = decoder.stream(), [], [], []
    for chunk in np.split(X, [1, 1, 6, 37, 38, 120, 199]):
        labels.append(stream.push(chunk))
        chances.append(stream.probabilities)
        sizes.append(len(pickle.dumps(stream)))
    assert_array_equal(np.concatenate(labels), decoder.predict(X))
    assert_allclose(np.concatenate(chances), decoder.predict_proba(X), atol=1e-9)
    assert sizes[-1] <= sizes[4] + 8
    stream.reset()
    stream.push(X[:30])
    assert_allclose(stream.probabilities, decoder.predict_proba(X)[:30], atol=1e-9)


def test_the_markov_model_and_hindsight_each_help():
    train, (X, y) = run(900, gain=1.5), run(900, seed=1, gain=1.5)
    decoder = ContinuousDecoder(rng=0).fit(*train)
    alone = ContinuousDecoder(method="independent", rng=0).fit(*train).score(X, y)
    assert alone + 0.15 < decoder.score(X, y) < np.mean(decoder.decode(X) == y)


def test_an_effect_that_normalising_would_erase_is_found():
    X, y = run(900, gain=1.0)
    X[y == "a", 0] *= 2
    X[y == "b", 1] *= 2
    # In the second order, each block of the training data holds one class.
    for train in (np.arange(600), np.argsort(y[:600], kind="stable")):
        decoder = ContinuousDecoder(rng=0).fit(X[train], y[train])
        assert decoder.features_.layout == "contrast"
        assert decoder.score(X[600:], y[600:]) > 0.9


def test_drift_is_followed_but_a_lasting_state_is_not_taken_for_it():
    train, (X, y) = run(), run(3000, seed=1)
    X[:, 0, 2] *= np.linspace(1, 3, len(X))
    features = TensorFeatures(layout="contrast")
    decoder = ContinuousDecoder(features, rng=0).fit(*train)
    fixed = ContinuousDecoder(features, drift=None, rng=0).fit(*train)
    assert fixed.score(X, y) + 0.15 < decoder.score(X, y) > 0.9
    assert decoder.score(*run(3000, seed=2, visit=3000)) > 0.97


@pytest.mark.parametrize("width", [1, 4, 16])
def test_correlation_time_is_the_length_of_a_moving_average(width):
    noise = np.random.default_rng(0).normal(size=50_000)
    series = np.convolve(noise, np.ones(width))[:, None]
    assert correlation_time(series) == pytest.approx(width, rel=0.1)


def test_repeating_samples_is_not_taken_for_more_evidence():
    X, y = run()
    decoder = published(tempering="auto").fit(X.repeat(8, axis=0), y.repeat(8))
    assert decoder.tempering_ == pytest.approx(1 / 8, rel=0.2)


@given(st.sampled_from([1e-26, 1e6]), st.permutations(range(3)), st.integers(0, 99))
def test_units_channel_order_and_memory_layout_do_not_matter(scale, order, seed):
    X, y = trials(30, seed, gain=1.5)
    expected = TrialDecoder(rank=2, rng=0).fit(X[:20], y[:20]).predict_proba(X[20:])
    X = np.asfortranarray(scale * X[:, order], dtype=np.float32)
    X.flags.writeable = False
    found = TrialDecoder(rank=2, rng=0).fit(X[:20], y[:20]).predict_proba(X[20:])
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("compress", ["log", "sqrt", None])
def test_continuous_decoding_ignores_units_and_takes_integers(compress):
    X, y = run(300)
    X = np.round(10 * X).astype(int)
    decoder = ContinuousDecoder(TensorFeatures(3, compress=compress), rng=0)
    expected = decoder.fit(X, y).predict_proba(X)
    assert_allclose(
        decoder.fit(X * 1e-26, y).predict_proba(X * 1e-26), expected, atol=1e-6
    )


def test_pipelines_searches_and_pickles():
    X, y = trials()
    model = make_pipeline(
        TensorFeatures(4, rng=0), StandardScaler(), LogisticRegression()
    )
    assert cross_val_score(model, X, y, cv=3).min() > 0.9
    search = GridSearchCV(TrialDecoder(rng=0), {"rank": [1, 2]}, cv=3).fit(X, y)
    assert search.best_score_ == 1
    ranks = {len(features.patterns_) for features in search.best_estimator_.features_}
    assert ranks == {search.best_params_["rank"]}
    (X, y), runs = run(), np.arange(600) // 200
    decoder = ContinuousDecoder(TensorFeatures(layout="contrast"), rng=0)
    search = GridSearchCV(
        decoder, {"method": ["independent", "filter"]}, cv=LeaveOneGroupOut()
    )
    best = search.fit(X, y, groups=runs).best_estimator_
    assert best.method == "filter"
    assert not hasattr(decoder.features, "patterns_")
    assert_array_equal(
        pickle.loads(pickle.dumps(best)).predict_proba(X), best.predict_proba(X)
    )
    assert_array_equal(clone(best).fit(X, y).predict_proba(X), best.predict_proba(X))


def cannot_apply(estimator):
    if not isinstance(estimator, ContinuousDecoder):
        return {}
    reason = "A decision depends on the samples before it."
    return {
        "check_methods_sample_order_invariance": reason,
        "check_methods_subset_invariance": reason,
    }


@parametrize_with_checks(
    [TensorFeatures(rng=0, max_iter=20), TrialDecoder(rng=0), ContinuousDecoder(rng=0)],
    expected_failed_checks=cannot_apply,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
