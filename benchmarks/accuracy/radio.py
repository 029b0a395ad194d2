"""Radio sites with their defaults, beside ridge imaging with the settings that score best on each task."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import radio_data
from benchmarks.accuracy import radio_surveys
from benchmarks.accuracy.result import Result
from benchmarks.radio_data import CITY, CITY_ELLIPSE, CITY_PATH_LOSS, TESTBED, TESTBED_ELLIPSE
from benchmarks.radio_peers import Ridge, link_changes, path_loss, smooth_prior, total_variation
from operators.batch import Floats
from operators.radio import Grid
from operators.radio.operator import RadioOperator
from operators.radio.settings import RadioSettings

OURS = {"averaged": "tomostream", "sgd": 'tomostream, method = "sgd"'}
PENALTIES = np.geomspace(0.01, 1000, 16).tolist()
BASEMENT = Grid((0, 0, 8.2, 8), 0.2)


def measure(data: Path) -> list[Result]:
    """Real surveys, a simulated field, real gains, and a real walker."""
    return [*radio_surveys.measure(data), *_field(), *_gain(data), *_walker(data)]


def _field() -> Iterator[Result]:
    rng = np.random.default_rng(0)
    truth = radio_data.city(rng)
    survey = radio_data.survey_of(truth, 317, 5000, rng)
    weights, shadowing = CITY.weights(survey.ends, CITY_ELLIPSE), survey.shadowing()
    site = {"area": CITY.area, "cell": CITY.cell, "ellipse": CITY_ELLIPSE, "path_loss": CITY_PATH_LOSS}
    fields = {
        name: [survey.stream(method=method, memory=math.inf, **site).maps()["loss_field"].values]
        for method, name in OURS.items()
    }
    ridges = Ridge(weights), Ridge(weights, smooth_prior(CITY, 3))
    fields["Ridge imaging, batch, tuned"] = [ridge.field(shadowing, p) for ridge, p in product(ridges, PENALTIES)]
    fields["Total variation, batch, tuned"] = [total_variation(weights, shadowing, p, 500) for p in (0.5, 1, 2)]
    for name, candidates in fields.items():
        error = min(float(np.linalg.norm(field - truth) / np.linalg.norm(truth)) for field in candidates)
        yield Result("Radio: a simulated loss field after 50,000 links", name, "relative error", error)


def _gain(data: Path) -> Iterator[Result]:
    survey = radio_data.testbed(data)
    priors = [smooth_prior(TESTBED, reach) for reach in (0.3, 1, 3)]
    errors: dict[str, list[Floats]] = {}
    for known, held in survey.folds(5):
        plain = path_loss(known, held.ends)
        weights, held_weights = (TESTBED.weights(part.ends, TESTBED_ELLIPSE) for part in (known, held))
        shadowing = path_loss(known, known.ends) - known.rss_dbm
        predictions = {
            name: [held.predicted_by(known.stream(method=method, **radio_data.TESTBED_SITE))]
            for method, name in OURS.items()
        }
        predictions["Ridge imaging, batch, tuned"] = [
            plain - held_weights.losses(ridge.field(shadowing, penalty))
            for ridge, penalty in product([Ridge(weights, prior) for prior in priors], PENALTIES)
        ]
        predictions["Path loss alone"] = [plain]
        for name, candidates in predictions.items():
            errors.setdefault(name, []).append(np.array(candidates) - held.rss_dbm)
    for name, folds in errors.items():
        error = float(np.sqrt((np.hstack(folds) ** 2).mean(axis=1)).min())
        yield Result("Radio: held-out gains on the testbed", name, "RMS error, dB", error)


def _walker(data: Path) -> Iterator[Result]:
    survey, truth = radio_data.basement(data)
    centres, walked = BASEMENT.centres(), np.array(list(truth.values()))
    operator, peaks = RadioOperator(RadioSettings(slot=1, area=BASEMENT.area, cell=BASEMENT.cell)), []
    for slot in survey.slots():
        operator.update(slot)
        if slot.time in truth:
            peaks.append(operator.maps()["loss_change"].values.argmax())
    misses = {"tomostream": np.linalg.norm(centres[peaks] - walked, axis=1)}

    ends, slots = link_changes(survey, empty_slots=45)
    changes, tried = np.array([change for slot, change in slots if slot in truth]), []
    for ellipse, reach, by_area in product((0.03, 0.1, 0.3, 1), (1, 2, 4), (False, True)):
        matrix = BASEMENT.weights(ends, ellipse).matrix().toarray()
        matrix /= matrix.sum(axis=1, keepdims=True) if by_area else 1
        spread = matrix @ smooth_prior(BASEMENT, reach)
        gram = spread @ matrix.T
        for penalty in (0.03, 0.3, 1, 3, 10):
            images = changes @ np.linalg.solve(gram + penalty * gram.diagonal().mean() * np.eye(len(gram)), spread)
            tried.append(np.linalg.norm(centres[images.argmax(axis=1)] - walked, axis=1))
    misses["Ridge imaging, tuned"] = min(tried, key=lambda each: float(np.median(each)))
    for (name, miss), (label, share) in product(misses.items(), (("median", 0.5), ("90th percentile", 0.9))):
        yield Result("Radio: a walker in the basement", name, f"{label} error, m", float(np.quantile(miss, share)))
