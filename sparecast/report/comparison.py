"""A comparison as text for the terminal, and its critical-difference diagram."""

from pathlib import Path
from typing import Any

from sparecast.core.errors import counted
from sparecast.core.text import bullets, figure, paragraph, table
from sparecast.evaluation.ranking import ALPHA

_SCALE = 40  # characters across the ranks


def comparison_text(comparison: dict[str, Any]) -> str:
    data, methods, cases = comparison["data"], comparison["methods"], comparison["cases"]
    best = methods[0]["method"]
    always_run_network = [method for method in methods if method["network_share"] > method["deep_share"]]
    rows: list[tuple[str, ...]] = [
        ("", "rank", "scaled RMSE", "MAE", "MASE", "MAPE", "deep share", "network runs", f"p against {best}")
    ]
    for method in methods:
        errors = (figure(method[key]) for key in ("rmse", "mae", "mase", "mape"))
        shares = (f"{method[key]:.1%}" for key in ("deep_share", "network_share"))
        rows.append(
            (
                method["method"] + (" *" if method in always_run_network else ""),
                f"{method['rank']:.2f}",
                *errors,
                *shares,
                "-" if method is methods[0] else f"{method['wilcoxon_p'][best]:.2g}",
            )
        )
    cases_text = counted(cases["count"], "series")
    if cases["blocks_a_series"] > 1:
        cases_text = (
            f"{cases['count']} blocks of the test part, which are not fully independent, so take p-values as rough"
        )
    conclusion = "the methods differ" if comparison["friedman_p"] < ALPHA else "no difference is shown"
    parts = [
        f"{data['name']}: {counted(data['series'], 'series')}, {counted(data['lags'], 'lag')}, "
        f"horizon {data['horizon']}, deep budget {comparison['deep_budget']:.4g}",
        table(rows),
        paragraph(
            ("* Saves no compute: it needs the deep forecast at every step. " if always_run_network else "")
            + "Scaled RMSE is in standard deviations of each series' training part, and MAE is in the data's units. "
            + f"Ranks are by scaled RMSE over {cases_text}. "
            f"Friedman test: p = {comparison['friedman_p']:.2g}, so {conclusion}. "
            "The table's p-values are from Wilcoxon signed-rank tests, with Holm's correction."
        ),
        f"Critical-difference diagram. A bar joins methods not shown to differ at {ALPHA:.0%}.",
        _diagram(comparison),
    ]
    if f1 := comparison["selector_f1"]:
        head = ("", *(f"p = {share}" for share in f1["linear_shares"]))
        scores = [
            (name, *(f"{score:.3f}" for score in selector_scores)) for name, selector_scores in f1["scores"].items()
        ]
        parts += [
            f"The published selectors' F1, if a share p must be linear, on {counted(f1['series'], 'series')}:",
            table([head, *scores]),
        ]
    return "\n\n".join(part for part in [*parts, bullets(comparison["notes"])] if part)


def _diagram(comparison: dict[str, Any]) -> str:
    methods = comparison["methods"]
    width = max(len(method["method"]) for method in methods) + 2
    lines = [f"{'rank':<{width}}1{len(methods):>{_SCALE}}"]
    for method in methods:
        place = round((method["rank"] - 1) / (len(methods) - 1) * _SCALE)
        bars = " ".join("|" if method["method"] in clique else " " for clique in comparison["cliques"])
        lines.append(f"{method['method']:<{width}}{'-' * place + 'o':<{_SCALE + 3}}{bars}".rstrip())
    return "\n".join(lines)


def plot_comparison(comparison: dict[str, Any], path: Path) -> None:
    from sparecast.methods.plotting import BLUE, GREY, INK
    from sparecast.report.drawing import save

    ranks = {method["method"]: method["rank"] for method in comparison["methods"]}
    cliques = comparison["cliques"]
    count, half = len(ranks), (len(ranks) + 1) // 2
    top = 0.8 + 0.4 * len(cliques)

    def draw(canvas: Any) -> None:
        axes = canvas.add_subplot(xticks=range(1, count + 1), yticks=[], xlim=(1, count), ylim=(top + half - 0.5, 0))
        axes.xaxis.tick_top()
        for side, spine in axes.spines.items():
            spine.set_visible(side == "top")
        for at, (name, rank) in enumerate(ranks.items()):
            left = at < half
            edge = 1 - 0.02 * count if left else 1.02 * count
            level = top + (at if left else count - 1 - at)
            axes.plot([rank, rank, edge], [0, level, level], color=GREY, lw=0.9, clip_on=False)
            axes.text(edge, level, f" {name} ({rank:.2f}) ", color=INK, ha="right" if left else "left", va="center")
        for at, clique in enumerate(cliques):
            axes.plot([ranks[clique[0]], ranks[clique[-1]]], [0.4 + 0.4 * at] * 2, color=BLUE, lw=3.5, clip_on=False)
        axes.set_title(
            f"Average rank over {comparison['cases']['count']} cases. A bar joins methods not shown to differ.",
            loc="center",
            pad=12,
        )

    save(draw, (9, 1.1 + 0.27 * (top + half)), path)
