"""Lee, Kim and Giannakis, "Channel Gain Cartography for Cognitive Radios Leveraging Low Rank and Sparsity"."""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import radio_data
from benchmarks.radio_data import CITY, CITY_ELLIPSE, TESTBED, TESTBED_ELLIPSE, Survey
from benchmarks.radio_peers import Ridge, lasso, path_loss, smooth_prior, total_variation
from benchmarks.tables import table
from operators.batch import Floats
from operators.radio import fit_field

OURS, DEFAULTS = "Low rank plus sparse", "Low rank plus sparse, default penalties"
TABLE_III = {OURS: "0.106", "Ridge": "0.180", "Total variation": "0.120", "Lasso": "0.183"}
TRAINING_SIZES = (240, 480, 960, 1900)


def reproduce(data: Path, plots: Path) -> str:
    """Table III and figure 10(a), as Markdown. Writes its plots into `plots`."""
    return f"## Channel gain cartography\n\n{_table_iii(plots)}\n{_cross_validation(data, plots)}"


def _table_iii(plots: Path) -> str:
    rng = np.random.default_rng(0)
    truth = radio_data.city(rng)

    def error(field: Floats) -> float:
        return float(np.linalg.norm(field - truth) / np.linalg.norm(truth))

    columns, verdicts = [], []
    pairs = rng.permutation(np.column_stack(np.triu_indices(52, 1)))[:1300]
    for where, nodes in (("inside", rng.uniform(0, 40, (52, 2))), ("on the edge", radio_data.on_edge(52, 40, rng))):
        survey = radio_data.measured(truth, nodes, pairs, rng)
        weights, shadowing = CITY.weights(survey.ends, CITY_ELLIPSE), survey.shadowing()
        default, ridge = fit_field(weights, shadowing), Ridge(weights)
        fits = (
            fit_field(weights, shadowing, nuclear=a * default.nuclear, l1=a * b * default.l1)
            for a, b in product((0.5, 1, 2), (1, 2, 4))
        )
        apg = min(fits, key=lambda fit: error(fit.field))
        bcd = fit_field(weights, shadowing, method="bcd", nuclear=apg.nuclear, l1=apg.l1, rank=13)
        candidates = {
            OURS: [bcd.field],
            DEFAULTS: [default.field],
            "Ridge": [ridge.field(shadowing, penalty) for penalty in np.geomspace(0.01, 10, 13).tolist()],
            "Total variation": [total_variation(weights, shadowing, penalty) for penalty in (0.05, 0.1, 0.2, 0.4)],
            "Lasso": [lasso(weights, shadowing, penalty) for penalty in (0.03, 0.1, 0.3, 1, 3)],
        }
        columns.append({name: min(fields, key=error) for name, fields in candidates.items()})
        verdicts.append(
            f"With the radios {where}, block coordinate descent stops after {bcd.iterations} sweeps, "
            f"{'certified' if bcd.certified else 'not certified'}, at "
            f"{bcd.cost / apg.cost:.5f} times the cost that accelerated proximal gradient reaches."
        )
    _plot_fields({"Truth": truth} | {name: columns[0][name] for name in TABLE_III}, plots / "cartography-fields.png")
    rows = [[name, TABLE_III.get(name, ""), *(f"{error(each[name]):.3f}" for each in columns)] for name in columns[0]]
    return f"""### Table III: relative error of the field

The paper's scene is published only as a picture, so this is another: nine blocks, two walls and ten small obstacles
on 40 by 40 cells. The paper spreads its radios uniformly over the area; radios on the edge are shown too. The rest is
the paper's: 52 radios, 1,300 links, noise of variance 0.1, an ellipse of 0.06, a rank of at most 13, and each method's
penalties chosen by its error.

{table(["Method", "Paper", "Here, radios inside", "Here, radios on the edge"], rows)}
The methods come in the paper's order, but every error is at least twice the paper's. This scene has many edges and
two fifths of its cells are not zero, which is hardest on the lasso.

{" ".join(verdicts)}

![The true field and four estimates, with the radios inside](images/cartography-fields.png)
"""


def _cross_validation(data: Path, plots: Path) -> str:
    survey, prior, rng = radio_data.testbed(data), smooth_prior(TESTBED, 1), np.random.default_rng(0)
    errors: dict[str, dict[int, list[Floats]]] = {}
    for (rest, held), size in product(survey.folds(5), TRAINING_SIZES):
        known = rest.select(np.sort(rng.permutation(len(rest.slot))[:size]))
        for name, candidates in _predictions(known, held, prior).items():
            errors.setdefault(name, {}).setdefault(size, []).append(np.array(candidates) - held.rss_dbm)
    curves = {
        name: [float((np.hstack(folds) ** 2).mean(axis=1).min() / np.mean(survey.rss_dbm**2)) for folds in by.values()]
        for name, by in errors.items()
    }
    _plot_curves(curves, plots / "cartography-testbed.png")
    rows = [[name, *(f"{1000 * value:.2f}" for value in curve)] for name, curve in curves.items()]
    return f"""### Figure 10(a): gains on the testbed recording

Five-fold cross-validation on {len(survey.slot):,} links; the normalised mean square error, in thousandths. The
recording matches the paper's description of Hamilton, Ma, Baxley and Matechik's testbed, but is the copy published
with Romero, Lee and Giannakis's blind radio tomography. The grid here is 42 by 42 cells, not 61 by 61, and the path
loss is fitted to the training links, not to a second recording in free space. Ridge has the paper's smooth prior.
The three peers have the penalty that does best on the held-out links; ours have their defaults.

{table(["Method", *(f"{size:,} links" for size in TRAINING_SIZES)], rows)}
The paper gives this result as a plot, with low rank plus sparse ahead of the others, most of all with few links.
That is not reproduced: untuned, it is behind the tuned peers with few links, and about level with them with many.
The lead of a radio site comes from learning each radio's offsets, which the paper does not do.

![Error against the number of training links](images/cartography-testbed.png)
"""


def _predictions(known: Survey, held: Survey, prior: Floats) -> dict[str, list[Floats]]:
    """Each method's predictions of the held-out links, one for each of its penalties."""
    weights = TESTBED.weights(known.ends, TESTBED_ELLIPSE)
    shadowing, plain = path_loss(known, known.ends) - known.rss_dbm, path_loss(known, held.ends)
    ridge, held_weights = Ridge(weights, prior), TESTBED.weights(held.ends, TESTBED_ELLIPSE)
    fields = {
        "Path loss alone": [np.zeros(TESTBED.shape)],
        OURS: [fit_field(weights, shadowing).field],
        "Ridge": [ridge.field(shadowing, penalty) for penalty in np.geomspace(10, 3000, 11).tolist()],
        "Total variation": [total_variation(weights, shadowing, penalty, 400) for penalty in (1.5, 3, 6, 12)],
        "Lasso": [lasso(weights, shadowing, penalty, 200) for penalty in (3, 6, 12, 24)],
    }
    predictions = {name: [plain - held_weights.losses(field) for field in each] for name, each in fields.items()}
    streamed = held.predicted_by(known.stream(**radio_data.TESTBED_SITE))
    return predictions | {"A radio site: streamed once, with offsets": [streamed]}


def _plot_fields(fields: dict[str, Floats], path: Path) -> None:
    figure = Figure(figsize=(10, 2.2), layout="constrained")
    for axes, (name, field) in zip(figure.subplots(1, len(fields)), fields.items(), strict=True):
        image = axes.imshow(field, origin="lower", vmin=0, vmax=1.5)
        axes.set_title(name, fontsize=10)
        axes.set_axis_off()
    figure.colorbar(image, ax=figure.axes, label="loss", shrink=0.8)
    figure.savefig(path, dpi=80)


def _plot_curves(curves: dict[str, list[float]], path: Path) -> None:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(TRAINING_SIZES, 1000 * np.array(curve), marker="o", label=name)
    axes.set(xlabel="training links", ylabel="NMSE, thousandths")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=80)
