"""Every cube variable, declared once. The stores' attributes and docs/variables.md follow."""

from dataclasses import dataclass, replace

POINTS = 100  # the length of the dimension `point`


@dataclass(frozen=True)
class Variable:
    """`dims` follow the grid's axes. `fill` is the value of a cell that has none."""

    name: str
    stage: str
    long_name: str
    equation: str
    dims: tuple[str, ...] = ()
    kind: str = "exact"
    fill: float | bool | str = float("nan")

    @property
    def dtype(self) -> type:
        return object if isinstance(self.fill, str) else type(self.fill)

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "equation": self.equation, "kind": self.kind}


DIMENSIONS = {
    "i": "component of W, from 1",
    "j": "component of W, from 1",
    "h": "test function",
    "point": "number of a sampled state or of a quantile, from 1",
    "group": "jackknife group of states, then refits of Λ and Σ",
    "feature": "function of the conditional moments",
}
IJ, H = ("i", "j"), ("h",)
PROJECTED = "projected bounds"

# Each has an estimate, a standard error and an exact value.
TERMS = {
    "A": ("term A, conditioned on the state", "Theorem 2.1", ()),
    "B": ("term B", "Theorem 2.1", ()),
    "C": ("term C, conditioned on the state", "Theorem 2.1", ()),
    "A_prime": ("term A′, conditioned on the state", "Section 3", ()),
    "B_prime": ("term B′", "Section 3", ()),
    "C_prime": ("term C′, conditioned on the state", "Section 3", ()),
    "remainder": ("the target's remainder K₄ = √E(t·Λ⁻¹R)²", "(1.7)", ()),
    "unembedded_remainder": (
        "least λ⁻¹√Var R without the embedding, conditioned on the state",
        "(4.1), Remark 4.3",
        (),
    ),
    "bound": ("bound on the distance for h", "(2.2)", H),
    "singular_bound": (
        "bound on the distance for h from the normal law with covariance Σ₀",
        "(2.2), Proposition 2.8",
        H,
    ),
    "projected_bound": ("projected bound on the distance for h", PROJECTED, H),
    "kolmogorov_bound": ("bound on the target's Kolmogorov distance", PROJECTED, ()),
    "wasserstein_bound": ("bound on the target's Wasserstein distance", PROJECTED, ()),
    "nonsmooth_bound": ("convex-set bound up to the unknown factor γ(d)²", "Corollary 3.1", ()),
    "univariate_bound": (
        "univariate bound on the Kolmogorov distance, conditioned on the state",
        "(1.3)",
        (),
    ),
}
# The terms that are roots of variances, which a sample of steps may fail to resolve.
ROOTS = ("A", "C", "A_prime", "C_prime", "remainder", "unembedded_remainder")
# A distance, and a guarantee that it may not exceed.
GUARANTEES = (
    ("distance_exact", "bound_exact"),
    ("distance_exact", "projected_bound_exact"),
    ("distance_exact", "closed_form_bound"),
    ("distance_exact", "chatterjee_meckes_bound"),
    ("kolmogorov_exact", "kolmogorov_bound_exact"),
    ("kolmogorov_exact", "univariate_bound_exact"),
    ("wasserstein_exact", "wasserstein_bound_exact"),
)


def is_bound(name: str) -> bool:
    """Whether a variable rests on exchangeability."""
    return "bound" in name and name != "lambda_weight_bound"


def _with_error(v: Variable, error: str = "se", noise: bool = False) -> list[Variable]:
    kind = "standard error" if error == "se" else "conservative 95% margin"
    found = [v, replace(v, name=f"{v.name}_{error}", long_name=f"{kind} of {v.name}", kind=kind)]
    if noise:
        text = f"{v.name} is sampling noise: read it as an upper limit"
        found.append(replace(v, name=f"{v.name}_is_noise", long_name=text, kind="flag", fill=False))
    return found


def _exact(v: Variable, stage: str) -> Variable:
    kind = "guarantee" if is_bound(v.name) and v.name != "nonsmooth_bound" else "exact"
    text = f"{v.long_name}, exact"
    return replace(v, name=f"{v.name}_exact", stage=stage, long_name=text, kind=kind)


def _declare() -> list[Variable]:
    V, fitted = Variable, "exact, or fitted for a user's model"
    found = [
        V("status", "all", "ok, or why values are missing", "none", kind="text", fill="ok"),
        V("notes", "all", "why single values are NaN or limits", "none", kind="text", fill=""),
        V("rare", "estimate", "too few events to trust the estimates or a normal approximation",
          "Remark 4.2", kind="flag", fill=False),
        V("exchangeable", "derive", "false where a check rejects the pair", "Section 5",
          kind="flag", fill=True),
        V("events", "derive", "expected number of the target's events in a state", "Remark 4.2",
          kind=fitted),
        V("dimension", "derive", "number of components of W", "(2.1)"),
        V("rank", "derive", "rank of Σ", "(2.1)"),
        V("target", "derive", "the component that is the target", "Section 4.1"),
    ]  # fmt: skip
    for v in (
        V("Lambda", "derive", "Λ", "(1.7)", IJ, fitted),
        V("Sigma", "derive", "Σ", "(2.1)", IJ, fitted),
        V("lambda_weight", "derive", "λ⁽ⁱ⁾", "Theorem 2.1", ("i",), fitted),
        V("target_mean", "derive", "the target's mean in its natural units", "(2.1)", (), fitted),
        V("target_variance", "derive", "the target's variance in its natural units", "(2.1)", (),
          fitted),
    ):  # fmt: skip
        found += _with_error(v)
    found += [
        V("Lambda_hat", "derive", "Λ̂ of the independent components", "Remark 2.4", IJ, fitted),
        V("Sigma_tilde", "derive", "Σ̃", "(5.5)", IJ, fitted),
        V("Sigma_limit", "derive", "the model's limiting covariance Σ₀", "Proposition 2.8", IJ),
        V("asymmetry", "derive", "relative asymmetry of ΛΣ − E[RWᵗ]", "Section 5.2", (), fitted),
        V("lambda_weight_bound", "derive", "bound on every λ⁽ⁱ⁾, for a lower triangular Λ",
          "Lemma B.1", kind="guarantee"),
        V("closed_form_bound", "derive", "the paper's closed-form bound on the distance for h",
          "Theorem 4.1, Corollary 2.2", H, "guarantee"),
        V("chatterjee_meckes_bound", "derive", "Chatterjee and Meckes's bound, for iid sums",
          "Remark 2.3", H, "guarantee"),
        V("same_law_p", "derive", "upper bound on the p-value of: W′ has the law of W",
          "Section 5.1", kind="test"),
        V("exchangeable_p", "derive", "upper bound on the p-value of: the pair is exchangeable",
          "Section 5.2", kind="test"),
        V("steps", "derive", "steps sampled from each state; NaN where all are averaged", "none"),
        V("states", "simulate", "number of states simulated", "none"),
        V("precision", "estimate", "largest relative standard error of bound", "(2.2)",
          kind="estimate"),
        V("mean_step", "simulate", "E[W′ − W | X] of the target, at a sampled state", "(1.7)",
          ("point",), "sample"),
        V("linear_step", "simulate", "−ΛW of the target, at the same state", "(1.7)", ("point",),
          "sample"),
    ]  # fmt: skip
    for name, (long_name, equation, dims) in TERMS.items():
        v = V(name, "estimate", long_name, equation, dims, "estimate")
        found += [*_with_error(v, noise=name in ROOTS), _exact(v, "derive")]
    found.append(V("draws", "compare", "number of draws of W", "none"))
    v = V("distance", "compare", "distance |E h(W) − E h(Σ^½Z)|", "(2.2)", H, "estimate")
    found += [*_with_error(v, noise=True), _exact(v, "compare")]
    for name, equation in (("kolmogorov", "(1.3)"), ("wasserstein", PROJECTED)):
        text = f"{name.title()} distance of the standardised target from N(0, 1)"
        v = V(name, "compare", text, equation, kind="estimate")
        found += [*_with_error(v, "margin", noise=True), _exact(v, "compare")]
    text = "largest distance over some half-spaces, balls and boxes"
    v = V("convex_distance", "compare", text, "Corollary 3.1", kind="estimate")
    return [
        *found,
        *_with_error(v, "margin", noise=True),
        V("convex_distance_lower", "compare", "lower estimate (95%) of the convex-set distance",
          "Corollary 3.1", kind="estimate"),
        V("target_quantile", "compare", "quantile of the standardised target, at (point − ½)/100",
          "none", ("point",), "sample"),
        V("remainder_order", "cube", "whether R is of smaller order along n", "(1.7)",
          kind="text", fill=""),
    ]  # fmt: skip


VARIABLES = {v.name: v for v in _declare()}

# These stay in simulate.zarr.
SIMULATION = (
    Variable("group_count", "simulate", "states in the group", "none", ("group",), "sample"),
    *(
        Variable(f"group_{name}", "simulate", text, "Theorem 2.1", ("group", "feature"), "sample")
        for name, text in (
            ("mean", "mean of the feature over the group"),
            ("squares", "centred sum of squares of the feature"),
            ("noise", "the part of the squares that is due to sampled steps"),
        )
    ),
    Variable("W", "simulate", "W at a sampled state", "(2.1)", ("point", "i"), "sample"),
    Variable("W_next", "simulate", "W′ after a step from it", "(1.7)", ("point", "i"), "sample"),
)


def of_stage(stage: str) -> list[Variable]:
    """The variables in a stage's store."""
    return [v for v in (*VARIABLES.values(), *SIMULATION) if v.stage in (stage, "all")]


def reference() -> str:
    """docs/variables.md."""
    rows = [("Variable", "Extra dims", "Kind", "Meaning", "Equation"), ("---",) * 5]
    for v in VARIABLES.values():
        meaning = v.long_name.replace("|", "\\|")
        equation = "" if v.equation == "none" else v.equation
        rows.append((f"`{v.name}`", ", ".join(v.dims), v.kind, meaning, equation))
    head = (
        "# The cube's variables\n\n"
        "Each has the grid's axes as dimensions, and then any that are listed here. [The method]"
        "(method.md)\nexplains the kinds. `stein_pipeline/variables.py` writes this page.\n\n"
    )
    return head + "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    print(reference(), end="")
