"""Every cube variable: those of the formulas in `terms.py`, and all the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from stein_pipeline.quantities.declaration import Group, Kind, Role, Variable
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.terms import FORMULAS, PAIR_TERMS, PROJECTED, H
from stein_pipeline.theory.approximations import APPROXIMATIONS
from stein_pipeline.theory.normal import ALTERNATIVES, LEVELS, SIDES
from stein_pipeline.theory.smooth import TEST_FUNCTIONS

USERS_MODEL = "user"  # the name of a model that was passed as an object
SMALL_ERROR = 0.01  # the answer and the figures say from which n the distance is below this
POINTS = 100  # the length of the dimension `point`
DIMENSIONS = {
    "i": "component of W, from 1",
    "j": "component of W, from 1",
    "h": "test function",
    "nominal_level": "nominal level of the test",
    "tail_side": "tail in which the test rejects",
    "alternative": "alternative of the test",
    "approximation": "law from which the test takes its p-values",
    "term": "term of the bounds that are not in the paper",
    "point": "number of a sampled state or of a quantile, from 1",
    "group": "jackknife group of states, then refits of Λ and Σ",
    "feature": "function of the conditional moments",
}
# The other dimensions are numbered from 1.
LABELS: dict[str, Sequence[Any]] = {
    "h": TEST_FUNCTIONS,
    "nominal_level": LEVELS,
    "tail_side": SIDES,
    "alternative": ALTERNATIVES,
    "approximation": APPROXIMATIONS,
    "term": PAIR_TERMS,
}
EVERY_N = "a statement for every n"
IJ, POINT, TAILS = ("i", "j"), ("point",), ("nominal_level", "tail_side")


def _companion(v: Variable, role: Role, long_name: str, kind: Kind, ending: str = "") -> Variable:
    """A variable that says something about `v`. Its name is v's, with the role as an ending."""
    plain = replace(v, bounds=None, label=None, error=None, fitted=False, has_rate=False)
    name = f"{v.name}_{ending or role}"
    return replace(plain, name=name, long_name=long_name, kind=kind, of=v.name, role=role)


def _with_error(v: Variable, margin: bool = False, noise: bool = False) -> list[Variable]:
    """`v` with its standard error or its `margin` and, if it may be `noise`, a flag for that."""
    ending, kind = ("margin", Kind.MARGIN) if margin else ("se", Kind.STANDARD_ERROR)
    error = _companion(v, Role.ERROR, f"{kind} of {v.name}", kind, ending)
    found = [replace(v, error=error.name), error]
    if noise:
        text = f"{v.name} is sampling noise: read it as an upper limit"
        found.append(replace(_companion(v, Role.IS_NOISE, text, Kind.FLAG), fill=False))
    return found


def _estimated_and_exact(v: Variable, stage: str, **error: bool) -> list[Variable]:
    """An estimate with its error, and an exact value of `v`'s kind that `stage` computes."""
    exact = _companion(v, Role.EXACT, f"{v.long_name}, exact", v.kind)
    estimate = replace(v, kind=Kind.ESTIMATE)
    return [*_with_error(estimate, **error), replace(exact, stage=stage, bounds=v.bounds)]


def _with_interval(v: Variable) -> list[Variable]:
    """An estimate and the two ends of its 95% interval."""
    return [
        replace(v, kind=Kind.ESTIMATE),
        _companion(v, Role.LOW, f"lower end of the 95% interval of {v.name}", Kind.INTERVAL),
        _companion(v, Role.HIGH, f"upper end of the 95% interval of {v.name}", Kind.INTERVAL),
    ]


def _with_interval_and_exact(v: Variable) -> list[Variable]:
    return [*_with_interval(v), _companion(v, Role.EXACT, f"{v.long_name}, exact", Kind.EXACT)]


def _of_all_the_columns() -> list[Variable]:
    """The variables that the draws give for each column, and for tests of them all."""
    V = partial(Variable, stage="compare", equation="none")
    column = V("column_kolmogorov", dims=("i",), kind=Kind.ESTIMATE,
               long_name="Kolmogorov distance of the standardised column from N(0, 1)")  # fmt: skip
    chi2 = V("chi2_size", dims=("nominal_level",), standardised=True,
             long_name="true size of the χ² test of all the columns")  # fmt: skip
    text = "true size of two-sided z-tests of all the columns, with Bonferroni's correction"
    familywise = V("familywise_size", long_name=text, dims=("nominal_level",))
    text = "quantile of the χ² test's statistic, at (point − ½)/100"
    norm = V(
        "squared_norm_quantile", long_name=text, dims=POINT, kind=Kind.SAMPLE, standardised=True
    )
    return [
        *_with_error(column, margin=True),
        *_with_interval(chi2),
        *_with_interval(familywise),
        norm,
    ]


def _of_the_test_as_used() -> list[Variable]:
    """The variables that compare the target, in its own units, with the law that a test assumes."""
    V = partial(Variable, stage="compare", equation="none")
    size = V("true_size", long_name="how often the test rejects",
             dims=("nominal_level", "alternative", "approximation"))  # fmt: skip
    distance = V("approximation_distance", long_name="largest error of a one-sided p-value",
                 dims=("approximation",))  # fmt: skip
    text = "true critical value of the {} test, in the target's own units"
    one_sided = V("critical_value", long_name=text.format("one-sided"), dims=TAILS)
    two_sided = V("critical_value_two_sided", long_name=text.format("two-sided"), dims=TAILS)
    failure = V("failure_rate", long_name="how often the statistic is NaN")
    return [
        *_with_interval_and_exact(failure),
        *_with_interval_and_exact(size),
        *_estimated_and_exact(distance, "compare", margin=True),
        *_with_interval_and_exact(one_sided),
        *_with_interval_and_exact(two_sided),
    ]


def _declare() -> list[Variable]:
    """Every variable of the cube, in the order in which it is stored and listed."""
    V, fitted = Variable, partial(Variable, fitted=True)
    closed_form = partial(
        V, dims=H, kind=Kind.GUARANTEE, bounds="distance", is_bound=True, has_rate=True
    )
    found = [
        V("status", "all", "ok, or why values are missing", "none", kind=Kind.TEXT, fill="ok"),
        V("status_code", "all", f"the kind of status: {', '.join(Status)}", "none",
          kind=Kind.TEXT, fill=str(Status.OK)),
        V("notes", "all", "why single values are NaN or limits", "none", kind=Kind.TEXT, fill=""),
        V("rare", "estimate", "too few events to trust the estimates or a normal approximation",
          "Remark 4.2", kind=Kind.FLAG, fill=False),
        V("has_coupling", "derive", "false for a user's class with no step, and so with no bounds",
          "none", kind=Kind.FLAG, fill=True),
        V("exchangeable", "derive", "false where a check rejects the pair", "Section 5",
          kind=Kind.FLAG, fill=True),
        V("events", "derive", "expected number of the target's events in a state, if it has such",
          "Remark 4.2"),
        V("dimension", "derive", "number of components of W", "(2.1)"),
        fitted("rank", "derive", "rank of Σ", "(2.1)"),
        V("target", "derive", "the component that is the target", "Section 4.1"),
        V("column_name", "derive", "the name that a user's model gives to the component", "none",
          ("i",), Kind.TEXT, fill=""),
        V("by_path", "derive",
          "the projected and refined bounds come from the path or from Hoeffding's parts, "
          "and not from the columns' Λ",
          PROJECTED, kind=Kind.FLAG, fill=False),
        V("exact_embedding", "derive", "a user's mean, Σ and Λ are exact, and not fitted", "none",
          kind=Kind.FLAG, fill=False),
        V("unused", "derive", "why something optional in a user's class is not used", "none",
          kind=Kind.TEXT, fill=""),
        V("reference_law", "derive",
          "the law that the model's test assumes; empty for the normal law with the target's mean "
          "and variance", "none", kind=Kind.TEXT, fill=""),
        V("test_warning", "derive", "what looks unintended in the model's own test", "none",
          kind=Kind.TEXT, fill=""),
        V("model_alternative", "derive", "the alternative of the model's own test", "none",
          kind=Kind.TEXT, fill="two-sided"),
    ]  # fmt: skip
    for v in (
        fitted("Lambda", "derive", "Λ", "(1.7)", IJ),
        fitted("Sigma", "derive", "Σ", "(2.1)", IJ),
        fitted("lambda_weight", "derive", "λ⁽ⁱ⁾", "Theorem 2.1", ("i",)),
        fitted("target_mean", "derive", "the target's mean in its natural units", "(2.1)"),
        fitted("target_variance", "derive", "the target's variance in its natural units", "(2.1)"),
    ):
        found += _with_error(v)
    found += [
        fitted("column_mean", "derive", "what is subtracted from the column to make W", "(2.1)",
               ("i",)),
        fitted("column_sd", "derive", "what the column is then divided by", "(2.1)", ("i",)),
        fitted("Lambda_hat", "derive", "Λ̂ of the independent components", "Remark 2.4", IJ,
               standardised=True),
        fitted("Sigma_tilde", "derive", "Σ̃", "(5.5)", IJ),
        V("Sigma_limit", "derive", "the model's limiting covariance Σ₀", "Proposition 2.8", IJ),
        fitted("asymmetry", "derive", "relative asymmetry of ΛΣ − E[RWᵗ]", "Section 5.2"),
        *_with_error(fitted("lambda_weight_bound", "derive",
                            "bound on every λ⁽ⁱ⁾, for a lower triangular Λ", "Lemma B.1",
                            kind=Kind.GUARANTEE)),
        closed_form("closed_form_bound", "derive",
                    "the paper's closed-form bound on the distance for h",
                    "Theorem 4.1, Corollary 2.2", label="closed-form bound"),
        closed_form("chatterjee_meckes_bound", "derive",
                    "Chatterjee and Meckes's bound, for iid sums", "Remark 2.3"),
        V("kolmogorov_constant", "derive",
          "C, such that the Kolmogorov distance is at most C/N^r at the cell's size N and beyond",
          EVERY_N, kind=Kind.GUARANTEE),
        V("kolmogorov_rate", "derive", "r of that statement", EVERY_N),
        V("guaranteed_from_n", "derive",
          f"the least size from which the Kolmogorov distance is guaranteed to stay within "
          f"{SMALL_ERROR}", EVERY_N, kind=Kind.GUARANTEE),
        V("same_law_p", "derive", "upper bound on the p-value of: W′ has the law of W",
          "Section 5.1", kind=Kind.TEST),
        V("exchangeable_p", "derive", "upper bound on the p-value of: the pair is exchangeable",
          "Section 5.2", kind=Kind.TEST),
        V("coupling_warning", "derive", "what a check found unlikely, but did not reject",
          "Section 5", kind=Kind.TEXT, fill=""),
        V("steps", "derive", "steps or paths sampled from each state; NaN where all are averaged",
          "none"),
        V("states", "simulate", "number of states simulated", "none"),
        V("precision", "estimate", "largest relative standard error of bound", "(2.2)",
          kind=Kind.FITTED),
        V("mean_step", "simulate", "E[W′ − W | X] of the target, at a sampled state", "(1.7)",
          POINT, Kind.SAMPLE),
        V("linear_step", "simulate", "−ΛW of the target, at the same state", "(1.7)", POINT,
          Kind.SAMPLE),
    ]  # fmt: skip
    for v in FORMULAS.variables:
        found += _estimated_and_exact(v, "derive", noise=v.name in FORMULAS.roots)
        if v.name in FORMULAS.noisy:
            text = f"the part of {v.name} that only allows for the noise of sampled steps"
            found.append(_companion(v, Role.NOISE, text, Kind.FITTED))
    found.append(V("draws", "compare", "number of draws of W", "none"))
    v = V("distance", "compare", "distance |E h(W) − E h(Σ^½Z)|", "(2.2)", H, has_rate=True)
    found += _estimated_and_exact(v, "compare", noise=True)
    for name, equation in (("kolmogorov", "(1.3)"), ("wasserstein", PROJECTED)):
        text = f"{name.title()} distance of the standardised target from N(0, 1)"
        v = V(name, "compare", text, equation, has_rate=True)
        found += _estimated_and_exact(v, "compare", margin=True, noise=True)
    for name, text in (("skewness", "skewness"), ("kurtosis", "excess kurtosis")):
        v = V(f"target_{name}", "compare", f"the target's {text}", "none", heavy_tailed=True)
        found += _estimated_and_exact(v, "compare")
    v = V("test_size", "compare", "true size of the one-sided z-test", "none", TAILS)
    found += _with_interval_and_exact(v)
    found += _of_the_test_as_used()
    convex = partial(V, stage="compare", equation="Corollary 3.1", standardised=True)
    text = "largest distance over some half-spaces, balls and boxes"
    v = convex("convex_distance", long_name=text, kind=Kind.ESTIMATE, has_rate=True)
    return [
        *found,
        *_with_error(v, margin=True, noise=True),
        convex("convex_distance_lower", long_name="lower estimate (95%) of the convex-set distance",
               kind=Kind.FITTED),
        *_of_all_the_columns(),
        V("target_quantile", "compare", "quantile of the standardised target, at (point − ½)/100",
          "none", POINT, Kind.SAMPLE),
        V("remainder_order", "cube", "whether R is of smaller order along n; without "
          "remainder_exact, as far as the sampled states show", "(1.7)", kind=Kind.TEXT, fill=""),
        *_with_error(V("best_bound", "cube", "the bound on the Kolmogorov distance to quote: the "
                       "least guarantee, or else the least estimate", "none", kind=Kind.BEST)),
        V("guaranteed", "cube", "whether best_bound is a guarantee", "none", kind=Kind.FLAG,
          fill=False),
    ]  # fmt: skip


# A companion goes with its variable, and a term or a bound with its kind. The rest are diagnostics.
_GROUPS = {
    Group.ANSWER: "best_bound guaranteed kolmogorov true_size failure_rate status status_code "
    "reference_law model_alternative kolmogorov_constant kolmogorov_rate guaranteed_from_n",
    Group.EMBEDDING: "dimension rank target column_name column_mean column_sd Lambda Sigma "
    "lambda_weight Lambda_hat Sigma_tilde Sigma_limit target_mean target_variance has_coupling "
    "by_path exact_embedding",
    Group.BOUNDS: "lambda_weight_bound closed_form_bound chatterjee_meckes_bound",
    Group.DISTANCES: "distance wasserstein convex_distance convex_distance_lower column_kolmogorov "
    "approximation_distance target_skewness target_kurtosis target_quantile squared_norm_quantile",
    Group.SIZES: "test_size critical_value critical_value_two_sided chi2_size familywise_size",
}
_GROUP_OF = {name: group for group, names in _GROUPS.items() for name in names.split()}
VARIABLES = {v.name: replace(v, group=_GROUP_OF.get(v.of or v.name, v.group)) for v in _declare()}
# xarray prints a dataset's first six variables.
LEADING = ("best_bound", "guaranteed", "kolmogorov", "kolmogorov_exact", "true_size", "status")
_COMPANIONS = {(v.of, v.role): v.name for v in VARIABLES.values() if v.of}

# These stay in simulate.zarr.
_sampled = partial(Variable, stage="simulate", kind=Kind.SAMPLE)
SIMULATION = (
    _sampled("group_count", long_name="states in the group", equation="none", dims=("group",)),
    *(
        _sampled(f"group_{name}", long_name=text, equation="Theorem 2.1", dims=("group", "feature"))
        for name, text in (
            ("mean", "mean of the feature over the group"),
            ("squares", "centred sum of squares of the feature"),
            ("noise", "the part of the squares that is due to sampled steps"),
        )
    ),
    _sampled("W", long_name="W at a sampled state", equation="(2.1)", dims=("point", "i")),
    _sampled("W_next", long_name="W′ after a step from it", equation="(1.7)", dims=("point", "i")),
)


@cache
def of_stage(stage: str) -> dict[str, Variable]:
    """The variables in a stage's store."""
    return {v.name: v for v in (*VARIABLES.values(), *SIMULATION) if v.stage in (stage, "all")}


def companion(name: str, role: Role) -> str | None:
    """The name of the variable that has this role for the variable `name`, if there is one."""
    return _COMPANIONS.get((name, role))


def exact_of(name: str) -> str | None:
    """The name of the variable that holds the exact value of `name`, if there is one."""
    return companion(name, Role.EXACT)


def bounds_on(distance: str) -> list[Variable]:
    """The bounds on a distance, without their companions."""
    return [v for v in VARIABLES.values() if v.bounds == distance and not v.of]


def featured_bounds(distance: str) -> list[Variable]:
    """The bounds on a distance that figures and findings show."""
    return [v for v in bounds_on(distance) if v.label]


def is_users_model(attrs: Mapping[Any, Any]) -> bool:
    """Whether a cube's attributes are those of a user's model, and not of a built-in one."""
    model = str(attrs.get("model", ""))
    return model == USERS_MODEL or ":" in model


def is_fitted(attrs: Mapping[Any, Any]) -> bool:
    """Whether a cube's attributes are those of a model whose mean, Σ and Λ come from a sample."""
    return is_users_model(attrs) and not attrs.get("exact_embedding")
