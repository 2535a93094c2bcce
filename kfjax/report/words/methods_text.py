"""A methods paragraph that is true to what was run on one fiber."""

from kfjax.inference.averaging import compare_models
from kfjax.inference.noise import CORRELATION_LENGTH_UM, ERROR_LOG_SPREAD, TYPICAL_ERROR_UM
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings, NoiseSettings, NutsSettings
from kfjax.models.model import Model
from kfjax.models.priors import Prior
from kfjax.report.selection import finished_fits
from kfjax.report.words.assumptions import methods_sentences
from kfjax.report.words.checks import methods_sentence, scale_sentence
from kfjax.report.words.stated import stated_sentence
from kfjax.report.words.wording import listed, percent, typeset
from kfjax.results.results import FiberResult
from kfjax.traces.clicks import equivalent_clicks
from kfjax.traces.trace import Trace

PAPER = "Suresh et al., eLife 2022, doi:10.7554/eLife.79558"


def methods_paragraph(fiber: FiberResult) -> str:
    """Describe how a fiber's answer was reached, with the fits of its leading model."""
    model = fiber.answer.fits[0].model
    settings = fiber.settings[model]
    fits: dict[str, Fit] = {fit.method: fit for fit in finished_fits(fiber, model)}
    chosen = fiber.definitions[model]
    subject = chosen.layout.conventions.subject
    ends = "with its ends pinned, " if subject == "k-fiber" else ""
    sentences = [
        f"Forces were inferred from the traced shape with kfjax. The {subject} was modelled as a "
        f"planar, inextensible elastica at rest ({PAPER}), {ends}under the "
        f"“{model}” model ({chosen.description}).",
        scale_sentence(fiber),
    ]
    if settings.needle_width and "F_ext" in chosen.parameters:
        sentences.append(f"The needle's force was spread over {settings.needle_width:g} µm.")
    if stated := stated_sentence(fiber):
        sentences.append(stated)
    if settings.fix:
        held = [
            f"{name} = {value:g} {_unit(chosen, name)}".strip()
            for name, value in settings.fix.items()
        ]
        sentences.append(f"We fixed {listed(held)}{_over_stiffness(chosen, settings.fix)}.")
    if "nuts" in fits:
        sentences += _posterior_sentences(fiber.trace, fits["nuts"], chosen, settings)
        sentences += methods_sentences(fiber)
    elif settings.priors:
        sentences.append(f"The parameters' ranges were set by these priors: {_priors(chosen)}.")
    if searches := [_search(fits[m], settings) for m in ("gradient", "walkers") if m in fits]:
        sentences.append(
            "Best fits minimised the summed squared distance from the trace's points to the model "
            "polyline, with each end of the curve abreast of the trace's end, by "
            f"{' and by '.join(searches)}."
        )
    if "shooting" in fits:
        is_bent = settings.shooting.straighten
        bent = "; its moves followed the valley of good fits" if is_bent else ""
        sentences.append(
            "A best fit was sought as in that paper, by single shooting from one end and an "
            f"ensemble search with the affine-invariant stretch move{_steps(fits['shooting'])}"
            f"{bent}."
        )
    return " ".join([*sentences, *_comparison(fiber), _stiffness_sentence(fiber, "nuts" in fits)])


def _comparison(fiber: FiberResult) -> list[str]:
    ranked = [row.model for row in compare_models(fiber.fits)]
    compared, weights = list(dict.fromkeys([*ranked, *fiber.screened])), fiber.answer.weights
    sentences = [f"The models {listed(compared)} were compared by marginal likelihood."]
    if len(weights) > 1:
        shares = [
            f"{percent(weight)} for “{model}” ({fiber.definitions[model].description})"
            for model, weight in weights.items()
        ]
        sentences.append(
            f"The reported values average the posteriors, with weights of {listed(shares)}; "
            "the sampler's figures above are those of the first."
        )
    return sentences if len(compared) > 1 else []


def describe_prior(model: Model, name: str, prior: Prior) -> str:
    words = {
        "normal": "normal with mean {center} and SD {scale}",
        "cauchy": "Cauchy with median {center} and half width {scale}",
        "lognormal": "lognormal with median {center} and log SD {scale}",
        "exponential": "exponential with mean {scale}",
        "uniform": "uniform",
        "loguniform": "uniform in the logarithm",
    }[prior.family].format(center=_short(prior.center), scale=_short(prior.scale or 0.0))
    limits = (("at least", prior.lower), ("at most", prior.upper))
    cuts = [f"{word} {_short(value)}" for word, value in limits if value is not None]
    unit = f" (in {_unit(model, name)})" if name in model.parameters else ""
    return ", ".join([words, *cuts]) + unit


def _posterior_sentences(
    trace: Trace, nuts: Fit, chosen: Model, settings: FitSettings
) -> list[str]:
    noise, numbers = settings.noise, nuts.diagnostics
    priors = f", except for {_priors(chosen)}" if settings.priors else ""
    is_scaled = chosen.layout.conventions.scales_with_chord
    scaled = ", scaled to the trace's chord and height" if is_scaled else ""
    sentences = [
        methods_sentence(trace.fitted_line, numbers["stations"])
        if trace.fitted_line
        else f"The likelihood {_errors(trace, nuts, noise, chosen)}; the error variance was "
        f"the sum of the squares of {_tracing_error(noise, chosen)} and an inferred misfit.",
        f"Priors were the package's defaults{scaled}{priors}.",
        _sampler(numbers, settings.nuts),
    ]
    if {"r_hat_max", "ess_bulk_min", "divergences"} <= numbers.keys():
        sentences.append(
            f"The largest R-hat was {numbers['r_hat_max']:.3f}, the smallest bulk effective "
            f"sample size {numbers['ess_bulk_min']:.0f}, and the number of divergent NUTS "
            f"transitions {numbers['divergences']:.0f}."
        )
    return [*sentences, "We report posterior medians and central 90% credible intervals."]


def _sampler(numbers: dict[str, float], settings: NutsSettings) -> str:
    kept = f", {numbers['draws']:.0f} draws in all" if "draws" in numbers else ""
    start = f"started by tempered sequential Monte Carlo ({settings.chains} chains{kept})"
    nuts = "the No-U-Turn sampler (NUTS) in NumPyro"
    if settings.sampler == "numpyro":
        return f"The posterior was sampled with {nuts}, with a dense mass matrix, {start}."
    if "transitions" not in numbers:  # stored by version 0.1, where each draw had a transition
        return f"The posterior was sampled with {nuts} and independence Metropolis steps, {start}."
    own = (
        f", which gave {numbers['nuts_draws']:.0f} of the draws" if "nuts_draws" in numbers else ""
    )
    return (
        "The posterior was sampled mainly by independence Metropolis, with proposals from a "
        f"mixture of Student t distributions fitted behind a transport map, {start}. These steps "
        f"were interleaved with {numbers['transitions']:.0f} transitions of {nuts}{own}."
    )


def _tracing_error(noise: NoiseSettings, model: Model) -> str:
    if noise.tracing_error_um is not None:
        return f"a stated tracing error ({noise.tracing_error_um:g} µm)"
    if model.layout.conventions.scales_with_chord:
        return "an unknown tracing error (with a wide prior, scaled to the chord)"
    prior = f"median {TYPICAL_ERROR_UM:g} µm and log SD {ERROR_LOG_SPREAD:g}"
    return f"an unknown tracing error (lognormal with {prior})"


def _errors(trace: Trace, nuts: Fit, noise: NoiseSettings, model: Model) -> str:
    clicks = nuts.diagnostics.get("clicks", 0)
    used = nuts.diagnostics.get("stations", clicks)
    if clicks:
        some = f"{used:.0f} of " if used < clicks else ""
        return f"used {some}the {clicks:.0f} clicked points of the trace, with independent errors"
    if noise.model == "auto" and equivalent_clicks(trace) is not None:
        return f"used {used:.0f} points whose spline reproduces the trace, with independent errors"
    unit = float(model.prior_landmarks(trace).unit)
    length = noise.correlation_length_um or CORRELATION_LENGTH_UM * unit
    return (
        "treated errors along the trace as correlated (Matérn-3/2, correlation length "
        f"{length:g} µm) with added independent jitter"
    )


def _search(fit: Fit, settings: FitSettings) -> str:
    if fit.method == "gradient":
        starts = fit.diagnostics.get("starts", settings.gradient.starts)
        return f"a gradient-based search from {starts:.0f} {'start' if starts == 1 else 'starts'}"
    walkers = f"{settings.walkers.walkers} walkers{_steps(fit)}"
    return f"an annealed differential-evolution search with {walkers}"


def _steps(fit: Fit) -> str:
    return f" over {fit.diagnostics['steps']:.0f} steps" if "steps" in fit.diagnostics else ""


def _stiffness_sentence(fiber: FiberResult, has_intervals: bool) -> str:
    if fiber.EI is None:
        return "Loads are given divided by the flexural rigidity EI, which shape cannot reveal."
    stiffness = f"{typeset(f'{fiber.EI.value:g}')} pN·µm²"
    sentence = (
        f"Loads were converted to {fiber.shown_units.force} with an assumed EI of {stiffness}"
    )
    if fiber.EI.relative_uncertainty and has_intervals:
        sentence += (
            f"; its uncertainty (lognormal, coefficient of variation "
            f"{100 * fiber.EI.relative_uncertainty:g}%) was carried into a second set of intervals"
        )
    return f"{sentence}."


def _priors(model: Model) -> str:
    described = [f"{name}: {describe_prior(model, name, p)}" for name, p in model.chosen.items()]
    return "; ".join(described) + _over_stiffness(model, model.chosen)


def _short(value: float) -> str:
    return typeset(f"{value:.4g}")


def _unit(model: Model, name: str) -> str:
    return model.parameters[name].unit if name in model.parameters else ""


def _over_stiffness(model: Model, by_name: dict) -> str:
    has_load = any(p.is_load for name, p in model.parameters.items() if name in by_name)
    return ", with loads divided by EI" if has_load else ""
