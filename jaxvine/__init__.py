"""Vine copula mixed models for meta-analysis of diagnostic test accuracy.

The names below are the public interface. Each is imported on first use, so importing the package
is instant, loads no plotting or optional library, and changes no setting of JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# First of all, so that it sees the files before any other module is read from them.
from jaxvine.runtime import source_digest  # noqa: F401

if TYPE_CHECKING:
    from jaxvine import plot as plot
    from jaxvine.analysis.accuracy import accuracy as accuracy
    from jaxvine.analysis.areas import areas as areas
    from jaxvine.analysis.bootstrap import bootstrap as bootstrap
    from jaxvine.analysis.cohorts import against_cohorts as against_cohorts
    from jaxvine.analysis.comparison import compare as compare
    from jaxvine.analysis.contrasts import compare_tests as compare_tests
    from jaxvine.analysis.cumulative import cumulative as cumulative
    from jaxvine.analysis.funnel import deeks as deeks
    from jaxvine.analysis.geometry import sroc as sroc
    from jaxvine.analysis.glmm import hsroc as hsroc
    from jaxvine.analysis.glmm import i_squared as i_squared
    from jaxvine.analysis.glmm import revman as revman
    from jaxvine.analysis.grade import summary_of_findings as summary_of_findings
    from jaxvine.analysis.influence import leave_one_out as leave_one_out
    from jaxvine.analysis.nested import likelihood_ratio as likelihood_ratio
    from jaxvine.analysis.prediction import predict as predict
    from jaxvine.analysis.profile import profile as profile
    from jaxvine.analysis.quality import quality as quality
    from jaxvine.analysis.reference import against_reference as against_reference
    from jaxvine.analysis.regression import meta_regression as meta_regression
    from jaxvine.analysis.risk_refits import without_high_risk as without_high_risk
    from jaxvine.analysis.scores import influence as influence
    from jaxvine.analysis.scores import sandwich as sandwich
    from jaxvine.analysis.shrunken import shrunken as shrunken
    from jaxvine.analysis.subgroups import subgroups as subgroups
    from jaxvine.analysis.thresholds import threshold_accuracy as threshold_accuracy
    from jaxvine.analysis.unevaluable import non_evaluable as non_evaluable
    from jaxvine.analysis.unpooled import fixed_effect as fixed_effect
    from jaxvine.analysis.unpooled import study_measures as study_measures
    from jaxvine.analysis.weights import study_weights as study_weights
    from jaxvine.bayes.draws import Posterior as Posterior
    from jaxvine.bayes.sampling import posterior as posterior
    from jaxvine.data import Studies as Studies
    from jaxvine.data import read_studies as read_studies
    from jaxvine.errors import InputError as InputError
    from jaxvine.examples import example as example
    from jaxvine.findings import Finding as Finding
    from jaxvine.fitting.batch import fit_many as fit_many
    from jaxvine.fitting.likelihood import loglik as loglik
    from jaxvine.fitting.pure import mle as mle
    from jaxvine.fitting.result import FailedFit as FailedFit
    from jaxvine.fitting.result import Fit as Fit
    from jaxvine.fitting.single import fit as fit
    from jaxvine.kinds import Clustered as Clustered
    from jaxvine.kinds import Hybrid as Hybrid
    from jaxvine.kinds import ImperfectReference as ImperfectReference
    from jaxvine.kinds import JointNonEvaluable as JointNonEvaluable
    from jaxvine.kinds import PairedTests as PairedTests
    from jaxvine.kinds import RutterGatsonis as RutterGatsonis
    from jaxvine.kinds import SeveralTests as SeveralTests
    from jaxvine.kinds import Thresholds as Thresholds
    from jaxvine.model.copulas import COPULAS as COPULAS
    from jaxvine.model.margins import MARGINS as MARGINS
    from jaxvine.plan.plan import Plan as Plan
    from jaxvine.plan.proposal import propose_plan as propose_plan
    from jaxvine.report.build import write_report as write_report
    from jaxvine.report.export import export as export
    from jaxvine.runtime.cache import enable_cache as enable_cache
    from jaxvine.simulation.draw import simulate as simulate
    from jaxvine.simulation.study import run_study as run_study

__version__ = "0.1.0"

#: Each public name, and the module that defines it.
_HOMES = {
    "COPULAS": "model.copulas",
    "Clustered": "kinds",
    "FailedFit": "fitting.result",
    "Finding": "findings",
    "Fit": "fitting.result",
    "Hybrid": "kinds",
    "ImperfectReference": "kinds",
    "InputError": "errors",
    "JointNonEvaluable": "kinds",
    "MARGINS": "model.margins",
    "PairedTests": "kinds",
    "Plan": "plan.plan",
    "Posterior": "bayes.draws",
    "RutterGatsonis": "kinds",
    "SeveralTests": "kinds",
    "Studies": "data",
    "Thresholds": "kinds",
    "accuracy": "analysis.accuracy",
    "against_cohorts": "analysis.cohorts",
    "against_reference": "analysis.reference",
    "areas": "analysis.areas",
    "bootstrap": "analysis.bootstrap",
    "compare": "analysis.comparison",
    "compare_tests": "analysis.contrasts",
    "cumulative": "analysis.cumulative",
    "deeks": "analysis.funnel",
    "enable_cache": "runtime.cache",
    "example": "examples",
    "export": "report.export",
    "fit": "fitting.single",
    "fit_many": "fitting.batch",
    "fixed_effect": "analysis.unpooled",
    "hsroc": "analysis.glmm",
    "i_squared": "analysis.glmm",
    "influence": "analysis.scores",
    "leave_one_out": "analysis.influence",
    "likelihood_ratio": "analysis.nested",
    "loglik": "fitting.likelihood",
    "meta_regression": "analysis.regression",
    "mle": "fitting.pure",
    "non_evaluable": "analysis.unevaluable",
    "posterior": "bayes.sampling",
    "predict": "analysis.prediction",
    "profile": "analysis.profile",
    "propose_plan": "plan.proposal",
    "quality": "analysis.quality",
    "read_studies": "data",
    "revman": "analysis.glmm",
    "run_study": "simulation.study",
    "sandwich": "analysis.scores",
    "shrunken": "analysis.shrunken",
    "simulate": "simulation.draw",
    "sroc": "analysis.geometry",
    "study_measures": "analysis.unpooled",
    "study_weights": "analysis.weights",
    "subgroups": "analysis.subgroups",
    "summary_of_findings": "analysis.grade",
    "threshold_accuracy": "analysis.thresholds",
    "without_high_risk": "analysis.risk_refits",
    "write_report": "report.build",
}
_MODULES = ("plot",)
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])
